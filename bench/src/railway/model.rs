//! Railway models with the types of the Train Benchmark, and some mistakes for each of its six
//! checks to find.

use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};

use crate::sheet::Sheet;

pub const TEXTS: [(&str, &str); 3] = [
    (
        "Track",
        include_str!("../../../examples/railway/track.pleach"),
    ),
    (
        "Monitoring",
        include_str!("../../../examples/railway/monitoring.pleach"),
    ),
    (
        "Routing",
        include_str!("../../../examples/railway/routing.pleach"),
    ),
];
/// Each with the application that declares it.
pub const CHECKS: [(&str, &str); 6] = [
    ("Track", "PosLength"),
    ("Monitoring", "SwitchMonitored"),
    ("Routing", "RouteSensor"),
    ("Routing", "SwitchSet"),
    ("Monitoring", "ConnectedSegments"),
    ("Routing", "SemaphoreNeighbor"),
];
const POSITIONS: [&str; 3] = ["STRAIGHT", "DIVERGING", "FAILURE"];

/// A ring of routes, of about 900 elements each.
pub fn generate(routes: usize) -> Vec<Sheet> {
    let headers = [
        ("Route", "id,active"),
        ("Semaphore", "id,signal"),
        ("SwitchPosition", "id,position"),
        ("Switch", "id,currentPosition"),
        ("Segment", "id,length"),
        ("Sensor", "id"),
    ];
    let mut nodes = headers.map(|(name, header)| Sheet::new(name, header));
    let mut edges = [
        "entry",
        "exit",
        "follows",
        "target",
        "requires",
        "monitoredBy",
        "connectsTo",
    ]
    .map(|name| Sheet::new(name, "from,to"));
    let [
        route_sheet,
        semaphores,
        positions,
        switches,
        segments,
        sensors,
    ] = &mut nodes;
    let [
        entry,
        exit,
        follows,
        target,
        requires,
        monitored_by,
        connects_to,
    ] = &mut edges;
    let (mut random, mut ids, mut track) = (
        SmallRng::seed_from_u64(routes as u64),
        2 * routes..,
        Vec::new(),
    );
    let mut id = || ids.next().unwrap_or_default();
    let link = |sheet: &mut Sheet, from: usize, to: usize| sheet.add(format_args!("{from},{to}"));
    for route in 0..routes {
        route_sheet.add(format_args!("{route},{}", random.random_bool(0.9)));
        semaphores.add(format_args!(
            "{},{}",
            routes + route,
            if random.random_bool(0.8) {
                "GO"
            } else {
                "STOP"
            }
        ));
        link(exit, route, routes + (route + 1) % routes);
        if random.random_bool(0.9) {
            link(entry, route, routes + route);
        }
        for _ in 0..random.random_range(1..20) {
            let (switch, position, wanted, is_monitored) = (
                id(),
                id(),
                random.random_range(0..2),
                random.random_bool(0.96),
            );
            switches.add(format_args!(
                "{switch},{}",
                POSITIONS[wanted + usize::from(random.random_bool(0.08))]
            ));
            positions.add(format_args!("{position},{}", POSITIONS[wanted]));
            link(follows, route, position);
            link(target, position, switch);
            track.push(switch);
            for _ in 0..random.random_range(1..9) {
                let sensor = id();
                sensors.add(format_args!("{sensor}"));
                if is_monitored {
                    link(monitored_by, switch, sensor);
                }
                if random.random_bool(0.96) {
                    link(requires, route, sensor);
                }
                for _ in 0..5 + usize::from(random.random_bool(0.05)) {
                    let (segment, length) = (id(), random.random_range(1..1000));
                    segments.add(format_args!(
                        "{segment},{}",
                        if random.random_bool(0.05) {
                            1 - length
                        } else {
                            length
                        }
                    ));
                    link(monitored_by, segment, sensor);
                    track.push(segment);
                }
            }
        }
    }
    (0..track.len()).for_each(|at| link(connects_to, track[at], track[(at + 1) % track.len()]));
    nodes.into_iter().chain(edges).collect()
}
