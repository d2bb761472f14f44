//! Sorting, which on bare metal has few items and little flash to do it in.

/// Sorts `items`. The standard sort takes some kilobytes of code for each type.
#[inline]
pub fn sort<T: Ord>(items: &mut [T]) {
    if cfg!(target_os = "none") { insertion_sort(items) } else { items.sort_unstable() }
}

fn insertion_sort<T: Ord>(items: &mut [T]) {
    for next in 1..items.len() {
        let mut at = next;
        while at > 0 && items[at - 1] > items[at] {
            items.swap(at - 1, at);
            at -= 1;
        }
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_small_sort_orders_reversed_and_repeated_items() {
        let mut items = [9, 7, 7, 3, 8, 1, 0];
        super::insertion_sort(&mut items);
        assert_eq!(items, [0, 1, 3, 7, 7, 8, 9]);
    }
}
