//! The order in which simprocs take one epoch.

#[derive(Debug)]
pub(crate) struct Edge {
    pub(crate) from: usize,
    pub(crate) to: usize,
    pub(crate) lookahead: f64,
}

/// All of `0..count`, ordered so that each edge without lookahead leads forward, or else a cycle
/// of such edges, which ends where it starts.
pub(crate) fn rank(count: usize, edges: &[Edge]) -> Result<Vec<usize>, Vec<usize>> {
    let instant = || edges.iter().filter(|edge| edge.lookahead == 0.0);
    let (mut successors, mut unmet) = (vec![Vec::new(); count], vec![0_usize; count]);
    for edge in instant() {
        successors[edge.from].push(edge.to);
        unmet[edge.to] += 1;
    }
    let mut ranked: Vec<usize> = (0..count).filter(|&index| unmet[index] == 0).collect();
    let mut next = 0;
    while let Some(&index) = ranked.get(next) {
        for &successor in &successors[index] {
            unmet[successor] -= 1;
            if unmet[successor] == 0 {
                ranked.push(successor);
            }
        }
        next += 1;
    }
    let Some(mut index) = unmet.iter().position(|&unmet| unmet > 0) else { return Ok(ranked) };

    // Each that is left has a predecessor that is left, so going back must come round.
    let mut predecessor = vec![0; count];
    for edge in instant().filter(|edge| unmet[edge.from] > 0) {
        predecessor[edge.to] = edge.from;
    }
    let mut is_seen = vec![false; count];
    while !std::mem::replace(&mut is_seen[index], true) {
        index = predecessor[index];
    }
    let mut cycle = vec![index, predecessor[index]];
    while cycle[cycle.len() - 1] != index {
        cycle.push(predecessor[cycle[cycle.len() - 1]]);
    }
    cycle.reverse();
    Err(cycle)
}

/// The position of each number in a permutation.
pub(crate) fn invert(permutation: &[usize]) -> Vec<u32> {
    let mut positions = vec![0; permutation.len()];
    for (position, &index) in (0..).zip(permutation) {
        positions[index] = position;
    }
    positions
}
