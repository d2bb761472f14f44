//! Nodes, their simprocs, and the links between those.

use std::ops::Range;

use foldhash::{HashMap, HashSet};

use crate::address::{check_name, shorten};
use crate::{Address, Error, order};

/// The shape of a model. Every node has one simproc in each layer.
///
/// Within this crate a simproc is known by its *rank*: its place in an order in which every link
/// without lookahead leads forward.
#[derive(Debug)]
pub struct Topology {
    pub(crate) names: Names,
    /// By rank.
    pub(crate) simprocs: Vec<Place>,
    /// Sorted by the sender's rank.
    pub(crate) links: Vec<Link>,
    /// By the index that [`Names::simproc`] gives.
    ranks: Vec<u32>,
    by_ends: HashMap<(u32, u32), u32>,
}

#[derive(Debug)]
pub(crate) struct Place {
    pub(crate) address: Address,
    pub(crate) node: usize,
    pub(crate) links: Range<usize>,
}

/// The way from one simproc to another.
#[derive(Debug)]
pub struct Link {
    pub(crate) id: u32,
    pub(crate) from: u32,
    pub(crate) to: u32,
    /// Orders senders by layer, then name.
    pub(crate) precedence: u32,
    pub(crate) lookahead: f64,
    sender: Address,
    target: Address,
}

impl Link {
    /// Where its events come from.
    pub fn sender(&self) -> &Address {
        &self.sender
    }

    /// Where its events go.
    pub fn target(&self) -> &Address {
        &self.target
    }

    /// The least time between sending an event and its epoch.
    pub fn lookahead(&self) -> f64 {
        self.lookahead
    }
}

impl Topology {
    /// Starts a topology with these layers, from first to last.
    pub fn plan(layers: &[&str]) -> Result<Plan, Error> {
        let mut names = Names::default();
        for &layer in layers {
            check_name("simproc", layer)?;
            if names.layers.iter().any(|other| other == layer) {
                return Err(Error::Invalid(format!("there are two layers named `{layer}`")));
            }
            names.layers.push(layer.into());
        }
        Ok(Plan { names, edges: Vec::new(), linked: HashSet::default() })
    }

    /// In the order of their adding.
    pub fn nodes(&self) -> &[String] {
        &self.names.nodes
    }

    /// The link between two addresses. `self` in the target is the sender's node.
    pub fn link(&self, sender: &str, target: &str) -> Result<&Link, Error> {
        self.link_from(self.ranks[self.names.simproc(sender, None)?], target)
    }

    pub(crate) fn link_from(&self, from: u32, target: &str) -> Result<&Link, Error> {
        let sender = &self.simprocs[from as usize];
        let to = self.ranks[self.names.simproc(target, Some(sender.node))?];
        let link = self.by_ends.get(&(from, to)).map(|&id| &self.links[id as usize]);
        let target = &self.simprocs[to as usize].address;
        link.ok_or_else(|| Error::UnknownLink(sender.address.clone(), target.clone()))
    }

    #[inline]
    pub(crate) fn links_from(&self, rank: u32) -> &[Link] {
        &self.links[self.simprocs[rank as usize].links.clone()]
    }

    /// The sender's node and the target's.
    pub(crate) fn nodes_of(&self, link: &Link) -> (usize, usize) {
        (self.simprocs[link.from as usize].node, self.simprocs[link.to as usize].node)
    }
}

/// A topology in the making.
#[derive(Debug)]
pub struct Plan {
    names: Names,
    edges: Vec<order::Edge>,
    linked: HashSet<(usize, usize)>,
}

impl Plan {
    /// Adds a node.
    pub fn node(&mut self, name: &str) -> Result<&mut Self, Error> {
        check_name("node", name)?;
        if name == "self" || self.names.by_name.contains_key(name) {
            return Err(Error::Invalid(format!("`{name}` already stands for a node")));
        }
        self.names.by_name.insert(name.into(), self.names.nodes.len());
        self.names.nodes.push(name.into());
        Ok(self)
    }

    /// Lets `sender` send to `target`, for epochs at least `lookahead` ahead of its own. A link
    /// stays in one layer or on one node. More lookahead lets servers run further apart.
    pub fn link(&mut self, sender: &str, target: &str, lookahead: f64) -> Result<&mut Self, Error> {
        let layers = self.names.layers.len();
        let from = self.names.simproc(sender, None)?;
        let to = self.names.simproc(target, Some(from / layers))?;
        let fault = if !(0.0..f64::INFINITY).contains(&lookahead) {
            "its lookahead must be finite, and zero or more"
        } else if from / layers != to / layers && from % layers != to % layers {
            "a link between layers must stay on one node"
        } else if !self.linked.insert((from, to)) {
            "there is one already"
        } else {
            self.edges.push(order::Edge { from, to, lookahead });
            return Ok(self);
        };
        Err(Error::Invalid(format!("cannot link {sender} to {target}: {fault}")))
    }

    /// Fails if a cycle has no lookahead.
    pub fn build(self) -> Result<Topology, Error> {
        let Self { names, mut edges, .. } = self;
        let layers = names.layers.len();
        let node = |index: usize| &names.nodes[index / layers];
        let address = |index: usize| Address::new(node(index), &names.layers[index % layers]);
        let ranked = order::rank(names.nodes.len() * layers, &edges)
            .map_err(|cycle| Error::Cycle(cycle.into_iter().map(address).collect()))?;
        let ranks = order::invert(&ranked);
        let mut by_precedence = ranked.clone();
        by_precedence.sort_by_key(|&index| (index % layers, node(index)));
        let precedences = order::invert(&by_precedence);

        edges.sort_by_key(|edge| ranks[edge.from]);
        let first_link = |rank: u32| edges.partition_point(|edge| ranks[edge.from] < rank);
        let place = |(rank, &index): (u32, &usize)| Place {
            address: address(index),
            node: index / layers,
            links: first_link(rank)..first_link(rank + 1),
        };
        let simprocs: Vec<Place> = (0..).zip(&ranked).map(place).collect();
        let link = |(id, edge): (u32, &order::Edge)| Link {
            id,
            from: ranks[edge.from],
            to: ranks[edge.to],
            precedence: precedences[edge.from],
            lookahead: edge.lookahead,
            sender: simprocs[ranks[edge.from] as usize].address.clone(),
            target: simprocs[ranks[edge.to] as usize].address.clone(),
        };
        let links: Vec<Link> = (0..).zip(&edges).map(link).collect();
        let by_ends = links.iter().map(|link| ((link.from, link.to), link.id)).collect();
        Ok(Topology { names, simprocs, links, ranks, by_ends })
    }
}

#[derive(Debug, Default)]
pub(crate) struct Names {
    layers: Vec<String>,
    nodes: Vec<String>,
    by_name: HashMap<String, usize>,
}

impl Names {
    pub(crate) fn node(&self, name: &str) -> Result<usize, Error> {
        self.by_name.get(name).copied().ok_or_else(|| Error::UnknownNode(shorten(name).into()))
    }

    /// The node's index times the number of layers, plus the layer's.
    fn simproc(&self, address: &str, own_node: Option<usize>) -> Result<usize, Error> {
        let parts = address.split_once('/');
        let (node, simproc) = parts
            .filter(|(node, simproc)| !node.is_empty() && !simproc.is_empty())
            .ok_or_else(|| Error::MalformedAddress(shorten(address).into()))?;
        let node = match own_node {
            Some(own) if node == "self" => own,
            _ => self.node(node)?,
        };
        let layer = self.layers.iter().position(|layer| layer == simproc);
        let layer = layer.ok_or_else(|| Error::UnknownSimproc(shorten(simproc).into()))?;
        Ok(node * self.layers.len() + layer)
    }
}
