//! How long messages take: the mesh, the banks and the memory controllers, each with its queue.
//!
//! A node is a crossbar, in which only requests for the same bank or controller collide. Between
//! nodes a message goes across first and then down. Times here are plain cycles, and leave out the
//! L1's own latency, which a basic block's cost already has.

use super::UncoreStatistics;
use super::calendar::{Calendar, Run};
use crate::settings::Settings;
use crate::units::LineAddr;

#[derive(Clone)]
pub struct Uncore {
    nodes: usize,
    /// By source and destination node, the links on the way.
    routes: Vec<Route>,
    links: Vec<Calendar>,
    banks: Vec<Bank>,
    controllers: Vec<(usize, Calendar)>,
    line_shift: u32,
    hop_latency: u64,
    line_flits: Run,
    bank_latency: u64,
    bank_occupancy: Run,
    memory_latency: u64,
    memory_occupancy: Run,
    pub probe_latency: u64,
    pub jitter: u64,
    pub statistics: UncoreStatistics,
}

#[derive(Clone)]
struct Bank {
    node: usize,
    controller: usize,
    calendar: Calendar,
}

/// What a message carries.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Cargo {
    Header,
    Line,
}

/// The links from one node to another; the largest mesh is 8 by 8.
#[derive(Clone, Copy, Default)]
struct Route {
    hops: u8,
    links: [u8; 15],
}

fn route(from: usize, to: usize, width: usize) -> Route {
    let (mut node, mut route) = (from, Route::default());
    loop {
        use std::cmp::Ordering::{Equal, Greater, Less};
        let (direction, next) = match ((node % width).cmp(&(to % width)), node.cmp(&to)) {
            (Less, _) => (0, node + 1),
            (Greater, _) => (1, node - 1),
            (Equal, Less) => (2, node + width),
            (Equal, Greater) => (3, node - width),
            (Equal, Equal) => return route,
        };
        route.links[usize::from(route.hops)] = (4 * std::mem::replace(&mut node, next) + direction) as u8;
        route.hops += 1;
    }
}

impl Uncore {
    pub fn new(settings: &Settings) -> Uncore {
        let width = settings.noc_width as usize;
        let nodes = width * settings.noc_height as usize;
        let controllers = settings.controllers as usize;
        let bank = |index| Bank {
            node: index % nodes,
            controller: index % controllers,
            calendar: Calendar::default(),
        };
        Uncore {
            nodes,
            routes: (0..nodes * nodes).map(|pair| route(pair / nodes, pair % nodes, width)).collect(),
            links: vec![Calendar::default(); 4 * nodes],
            banks: (0..settings.l2_banks as usize).map(bank).collect(),
            controllers: (0..controllers).map(|index| (index % nodes, Calendar::default())).collect(),
            line_shift: settings.line.trailing_zeros(),
            hop_latency: settings.hop_latency,
            line_flits: Run::of(settings.line.div_ceil(settings.link_bytes)),
            bank_latency: settings.l2_latency - settings.l1d_latency,
            bank_occupancy: Run::of(settings.l2_occupancy),
            memory_latency: settings.memory_latency - settings.l2_latency,
            memory_occupancy: Run::of(settings.memory_occupancy),
            probe_latency: settings.probe_latency,
            jitter: settings.jitter,
            statistics: UncoreStatistics::default(),
        }
    }

    pub fn nodes(&self) -> usize {
        self.nodes
    }

    pub fn banks(&self) -> usize {
        self.banks.len()
    }

    #[inline]
    pub fn bank_of(&self, line: LineAddr) -> usize {
        (line.0 >> self.line_shift) as usize & (self.banks.len() - 1)
    }

    /// From a node through the bank's queue; returns when the bank has looked the line up.
    #[inline(always)]
    pub fn reach_bank(&mut self, node: usize, bank: usize, cargo: Cargo, time: u64) -> u64 {
        let arrival = self.travel(node, self.banks[bank].node, cargo, time);
        let start = self.banks[bank].calendar.book(arrival, self.bank_occupancy);
        self.statistics.bank_queue_cycles += start - arrival;
        start + self.bank_latency
    }

    #[inline(always)]
    pub fn reach_node(&mut self, bank: usize, node: usize, cargo: Cargo, time: u64) -> u64 {
        self.travel(self.banks[bank].node, node, cargo, time)
    }

    /// From a bank to a node's L1 and back with its answer.
    pub fn probe(&mut self, bank: usize, node: usize, answer: Cargo, time: u64) -> u64 {
        let answered = self.reach_node(bank, node, Cargo::Header, time) + self.probe_latency;
        self.travel(node, self.banks[bank].node, answer, answered)
    }

    /// From a bank to its controller and back with a line.
    #[inline]
    pub fn read_memory(&mut self, bank: usize, time: u64) -> u64 {
        let done = self.reach_controller(bank, Cargo::Header, time) + self.memory_latency;
        let Bank { node, controller, .. } = self.banks[bank];
        self.travel(self.controllers[controller].0, node, Cargo::Line, done)
    }

    /// Returns when the controller takes the request.
    #[inline]
    pub fn reach_controller(&mut self, bank: usize, cargo: Cargo, time: u64) -> u64 {
        let Bank { node, controller, .. } = self.banks[bank];
        let arrival = self.travel(node, self.controllers[controller].0, cargo, time);
        let start = self.controllers[controller].1.book(arrival, self.memory_occupancy);
        self.statistics.controller_queue_cycles += start - arrival;
        start
    }

    /// The word that is waited for comes first, so a line's length delays only later lines.
    /// Headers have wires of their own, and do not queue for them.
    #[inline(always)]
    fn travel(&mut self, from: usize, to: usize, cargo: Cargo, mut time: u64) -> u64 {
        let Route { hops, links } = &self.routes[from * self.nodes + to];
        if cargo == Cargo::Header {
            return time + u64::from(*hops) * self.hop_latency;
        }
        for &link in links.iter().take(usize::from(*hops)) {
            let start = self.links[usize::from(link)].book(time, self.line_flits);
            self.statistics.link_queue_cycles += start - time;
            time = start + self.hop_latency;
        }
        time
    }
}
