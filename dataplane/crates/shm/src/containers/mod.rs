//! The typed containers. Reading methods take a [`View`](crate::View), and writing ones a
//! [`Transaction`](crate::Transaction).

/// Declares a handle, with the type name that is stored beside its container.
macro_rules! container {
    ($(#[$doc:meta])* $name:ident $(<$($parameter:ident: $bound:ident),*>)?, $kind:ident) => {
        $(#[$doc])*
        pub struct $name $(<$($parameter),*>)? {
            root: crate::directory::Root,
            types: std::marker::PhantomData<fn() -> ($($($parameter,)*)?)>,
        }

        impl $(<$($parameter: $bound),*>)? crate::Container for $name $(<$($parameter),*>)? {}

        impl $(<$($parameter: $bound),*>)? crate::directory::Shape for $name $(<$($parameter),*>)? {
            const KIND: crate::directory::Kind = crate::directory::Kind::$kind;

            fn type_name() -> String {
                [stringify!($name) $(, "<", &[$($parameter::TYPE),*].join(", "), ">")?].concat()
            }

            fn from_root(root: crate::directory::Root) -> Self {
                Self { root, types: std::marker::PhantomData }
            }
        }

        impl $(<$($parameter),*>)? Clone for $name $(<$($parameter),*>)? {
            fn clone(&self) -> Self {
                *self
            }
        }

        impl $(<$($parameter),*>)? Copy for $name $(<$($parameter),*>)? {}

        impl $(<$($parameter),*>)? std::fmt::Debug for $name $(<$($parameter),*>)? {
            fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                formatter.debug_tuple(stringify!($name)).field(&self.root.at).finish()
            }
        }
    };
}

/// `len` and `is_empty`.
macro_rules! length {
    () => {
        /// How many elements it has.
        pub fn len(&self, view: &View<'_>) -> Result<usize> {
            let length = view.index(self.root.locate(view)? + crate::raw::LENGTH)?;
            view.validate().map(|()| length)
        }

        /// Whether it has no elements.
        pub fn is_empty(&self, view: &View<'_>) -> Result<bool> {
            self.len(view).map(|length| length == 0)
        }
    };
}

mod hashed;
mod ordered;
mod sequences;
mod single;

pub use hashed::{SharedHashMap, SharedHashSet};
pub use ordered::{SharedBTreeMap, SharedBTreeSet};
pub use sequences::{SharedDeque, SharedVec};
pub use single::{SharedBox, SharedString};

/// A value, or what it borrows as: `str` for a `String`, `[u8]` for a `Vec<u8>`.
pub trait Like<T>: crate::Encode {}

impl<T: std::borrow::Borrow<Q>, Q: crate::Encode + ?Sized> Like<T> for Q {}
