//! Railway models with the types of the Train Benchmark, and some mistakes for each of its six
//! checks to find. A model depends only on its number of routes.

use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};

use crate::measure::Specification;
use crate::sheet::Sheet;

pub const APPLICATIONS: [Specification; 3] = [
    Specification {
        name: "Track",
        text: include_str!("../../../examples/railway/track.pleach"),
    },
    Specification {
        name: "Monitoring",
        text: include_str!("../../../examples/railway/monitoring.pleach"),
    },
    Specification {
        name: "Routing",
        text: include_str!("../../../examples/railway/routing.pleach"),
    },
];

/// A kind of mistake in a model.
pub struct Check {
    /// The name of the query that finds it, and the application that declares that query.
    pub name: &'static str,
    pub application: &'static str,
    /// Returns the ids that the repair needs, a row for each mistake.
    pub query: &'static str,
    /// Repairs the mistake of one such row, `m`.
    pub repair: &'static str,
}

/// In the order of the checks in `rivals.py`.
pub const CHECKS: [Check; 6] = [
    Check {
        name: "PosLength",
        application: "Track",
        query: "MATCH (s:Segment) WHERE s.length <= 0 RETURN s.id",
        repair: "MATCH (s:Segment {id: m[0]}) SET s.length = 1 - s.length",
    },
    Check {
        name: "SwitchMonitored",
        application: "Monitoring",
        query: "MATCH (s:Switch) WHERE NOT (s)-[:monitoredBy]->() RETURN s.id",
        repair: "MATCH (s:Switch {id: m[0]}) CREATE (s)-[:monitoredBy]->(:Sensor)",
    },
    Check {
        name: "RouteSensor",
        application: "Routing",
        query: "CALL RouteSensor() YIELD route, sensor RETURN route.id, sensor.id",
        repair: "MATCH (r:Route {id: m[0]}), (s:Sensor {id: m[1]}) CREATE (r)-[:requires]->(s)",
    },
    Check {
        name: "SwitchSet",
        application: "Routing",
        query: "CALL SwitchSet() YIELD wanted, switch RETURN wanted.id, switch.id",
        repair: "MATCH (p:SwitchPosition {id: m[0]}), (s:Switch {id: m[1]}) \
                 SET s.currentPosition = p.position",
    },
    Check {
        name: "ConnectedSegments",
        application: "Monitoring",
        query: "CALL ConnectedSegments() YIELD a, b, c RETURN a.id, b.id, c.id",
        repair: "MATCH (a:Segment {id: m[0]}), (b:Segment {id: m[1]}), (c:Segment {id: m[2]}) \
                 DETACH DELETE b CREATE (a)-[:connectsTo]->(c)",
    },
    Check {
        name: "SemaphoreNeighbor",
        application: "Routing",
        query: "CALL SemaphoreNeighbor() YIELD route2, semaphore RETURN route2.id, semaphore.id",
        repair: "MATCH (r:Route {id: m[0]}), (s:Semaphore {id: m[1]}) CREATE (r)-[:entry]->(s)",
    },
];

const POSITIONS: [&str; 3] = ["STRAIGHT", "DIVERGING", "FAILURE"];

/// A ring of routes, of about 900 elements each.
pub fn generate(route_count: usize) -> Vec<Sheet> {
    let mut model = Model::new(route_count);
    for route in 0..route_count {
        model.add_route(route);
    }
    model.finish()
}

struct Model {
    random: SmallRng,
    route_count: usize,
    /// The routes have the first ids, and their semaphores the next ones.
    next_id: usize,
    /// The switches and segments, in the order in which they are connected.
    track: Vec<usize>,

    routes: Sheet,
    semaphores: Sheet,
    positions: Sheet,
    switches: Sheet,
    segments: Sheet,
    sensors: Sheet,
    entry: Sheet,
    exit: Sheet,
    follows: Sheet,
    target: Sheet,
    requires: Sheet,
    monitored_by: Sheet,
}

impl Model {
    fn new(route_count: usize) -> Self {
        Self {
            random: SmallRng::seed_from_u64(route_count as u64),
            route_count,
            next_id: 2 * route_count,
            track: Vec::new(),
            routes: Sheet::new("Route", "id,active"),
            semaphores: Sheet::new("Semaphore", "id,signal"),
            positions: Sheet::new("SwitchPosition", "id,position"),
            switches: Sheet::new("Switch", "id,currentPosition"),
            segments: Sheet::new("Segment", "id,length"),
            sensors: Sheet::new("Sensor", "id"),
            entry: Sheet::edges("entry"),
            exit: Sheet::edges("exit"),
            follows: Sheet::edges("follows"),
            target: Sheet::edges("target"),
            requires: Sheet::edges("requires"),
            monitored_by: Sheet::edges("monitoredBy"),
        }
    }

    fn new_id(&mut self) -> usize {
        let id = self.next_id;
        self.next_id += 1;
        id
    }

    fn add_route(&mut self, route: usize) {
        let is_active = self.random.random_bool(0.9);
        self.routes.add(format_args!("{route},{is_active}"));

        let semaphore = self.route_count + route;
        let next_semaphore = self.route_count + (route + 1) % self.route_count;
        let signal = if self.random.random_bool(0.8) {
            "GO"
        } else {
            "STOP"
        };
        self.semaphores.add(format_args!("{semaphore},{signal}"));
        self.exit.link(route, next_semaphore);
        // A route without its entry is for SemaphoreNeighbor to find.
        if self.random.random_bool(0.9) {
            self.entry.link(route, semaphore);
        }

        for _ in 0..self.random.random_range(1..20) {
            self.add_switch(route);
        }
    }

    fn add_switch(&mut self, route: usize) {
        let switch = self.new_id();
        let position = self.new_id();
        let wanted = self.random.random_range(0..2);
        // The other switches are for SwitchMonitored, and those that are set wrong for SwitchSet.
        let is_monitored = self.random.random_bool(0.96);
        let is_set_wrong = self.random.random_bool(0.08);
        let current = wanted + usize::from(is_set_wrong);
        self.switches
            .add(format_args!("{switch},{}", POSITIONS[current]));
        self.positions
            .add(format_args!("{position},{}", POSITIONS[wanted]));
        self.follows.link(route, position);
        self.target.link(position, switch);
        self.track.push(switch);

        for _ in 0..self.random.random_range(1..9) {
            let sensor = self.new_id();
            self.sensors.add(format_args!("{sensor}"));
            if is_monitored {
                self.monitored_by.link(switch, sensor);
            }
            // A sensor that its route does not require is for RouteSensor.
            if self.random.random_bool(0.96) {
                self.requires.link(route, sensor);
            }
            self.add_segments(sensor);
        }
    }

    fn add_segments(&mut self, sensor: usize) {
        // A sixth segment is for ConnectedSegments, and a length below one for PosLength.
        let count = if self.random.random_bool(0.05) { 6 } else { 5 };
        for _ in 0..count {
            let segment = self.new_id();
            let mut length = self.random.random_range(1..1000);
            if self.random.random_bool(0.05) {
                length = 1 - length;
            }
            self.segments.add(format_args!("{segment},{length}"));
            self.monitored_by.link(segment, sensor);
            self.track.push(segment);
        }
    }

    fn finish(self) -> Vec<Sheet> {
        let mut connects_to = Sheet::edges("connectsTo");
        for (index, element) in self.track.iter().enumerate() {
            connects_to.link(element, self.track[(index + 1) % self.track.len()]);
        }
        vec![
            self.routes,
            self.semaphores,
            self.positions,
            self.switches,
            self.segments,
            self.sensors,
            self.entry,
            self.exit,
            self.follows,
            self.target,
            self.requires,
            self.monitored_by,
            connects_to,
        ]
    }
}
