//! What the simprocs do.

use std::sync::Arc;

use crate::{Address, Error, Event, Json, NodeController, Serializer, Topology};

/// The behaviour of one simproc. For results to be repeatable, it must depend only on its own
/// state, its events and [`NodeController::random`].
pub trait Simproc<S = Json> {
    /// Called once at epoch 0, before any step.
    fn start(&mut self, _node: &mut NodeController<S>) -> Result<(), Error> {
        Ok(())
    }

    /// Called once for each epoch that has events or a wake-up, with all of those events. They
    /// are ordered by the sender's layer, then its name, then the order of sending.
    fn step(&mut self, node: &mut NodeController<S>, events: &[Event]) -> Result<(), Error>;

    /// Named figures for the [`Outcome`](crate::Outcome), at the end of the run.
    fn results(&self) -> Vec<(String, f64)> {
        Vec::new()
    }
}

type Factory<'a, S> = dyn Fn(&Address) -> Box<dyn Simproc<S> + 'a> + Sync + 'a;

/// A topology, and a way to make its simprocs.
pub struct Model<'a, S = Json> {
    pub(crate) topology: Arc<Topology>,
    pub(crate) serializer: S,
    factory: Box<Factory<'a, S>>,
}

impl<'a> Model<'a> {
    /// `factory` is called for each simproc in each run, on the thread that is to run it.
    pub fn new(
        topology: Topology,
        factory: impl Fn(&Address) -> Box<dyn Simproc + 'a> + Sync + 'a,
    ) -> Self {
        Self::with_serializer(topology, Json, factory)
    }
}

impl<'a, S: Serializer> Model<'a, S> {
    /// A model whose events' data are written and read by `serializer`.
    pub fn with_serializer(
        topology: Topology,
        serializer: S,
        factory: impl Fn(&Address) -> Box<dyn Simproc<S> + 'a> + Sync + 'a,
    ) -> Self {
        Self { topology: Arc::new(topology), serializer, factory: Box::new(factory) }
    }

    /// The model's nodes and links.
    pub fn topology(&self) -> &Topology {
        &self.topology
    }
}

/// A model without the lifetime of its factory, which a run could not shorten.
pub(crate) trait Maker<S>: Sync {
    fn make(&self, address: &Address) -> Box<dyn Simproc<S> + '_>;
}

impl<S: Serializer> Maker<S> for Model<'_, S> {
    fn make(&self, address: &Address) -> Box<dyn Simproc<S> + '_> {
        (self.factory)(address)
    }
}
