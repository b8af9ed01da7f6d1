//! Walks the search of a constraint, and notes its spots and the changes that can alter its rows.

use std::collections::{BTreeMap, BTreeSet};
use std::slice;

use pleach_schema::TypeSet;

use super::spot::{Hold, Position, Spot, SpotId, Way};
use super::{Cause, Search};
use crate::ir::{
    Body, Expr, Node, Op, Pattern, Read, Region, Routine, SOURCE, Selection, TARGET, Type, Var,
};

/// Beyond this many spots, named patterns are surveyed without their arguments.
const MOST_SPOTS: usize = 1000;

#[derive(Default)]
pub(super) struct Survey {
    pub(super) spots: Vec<Spot>,
    pub(super) changes: Vec<Change>,
}

/// Something that can happen to an element of these types, and that matters.
pub(super) struct Change {
    pub(super) cause: Cause,
    pub(super) types: TypeSet,
    /// Where the way to a root starts.
    pub(super) spot: Option<SpotId>,
}

pub(super) fn survey(search: &Search, routines: &[Routine]) -> Survey {
    let mut surveyor = Surveyor {
        routines,
        found: Survey::default(),
        surveyed_alone: BTreeSet::new(),
    };
    let mut scope = Scope::new();
    for element in &search.first.elements {
        if search.is_root(element.var) {
            let root = surveyor.add_spot(&element.types, Hold::Root(element.var));
            scope.insert(element.var, root);
        }
    }
    // Unless they are counted, fewer matches of the first pattern can only mean fewer violations.
    let losses = if search.rest.iter().any(Op::depends_on_all_rows) {
        Losses::Matter
    } else {
        Losses::AreHarmless
    };
    surveyor.pattern(&search.first, &mut scope, losses);
    surveyor.ops(search.rest, &mut scope);
    surveyor.found
}

/// The spot of each variable of one routine.
type Scope = BTreeMap<Var, SpotId>;

/// Whether a match that goes away can break the constraint.
#[derive(Clone, Copy, PartialEq)]
enum Losses {
    Matter,
    AreHarmless,
}

/// A spot as a part of a link or a region.
#[derive(Clone, Copy)]
struct Part {
    position: Position,
    spot: SpotId,
}

/// A link or a region.
struct Connection<'p> {
    way: Way,
    /// The ends come before the edge. An end is the better hold, since it is still there when the
    /// edge has gone.
    parts: Vec<Part>,
    kind: ConnectionKind<'p>,
}

enum ConnectionKind<'p> {
    Link { edge: SpotId },
    Region(&'p Region),
}

struct Surveyor<'a> {
    routines: &'a [Routine],
    found: Survey,
    /// The routines that have been surveyed without their arguments.
    surveyed_alone: BTreeSet<usize>,
}

impl Surveyor<'_> {
    fn add_spot(&mut self, types: &TypeSet, hold: Hold) -> SpotId {
        let spot = self.found.spots.len();
        self.found.spots.push(Spot {
            types: types.clone(),
            hold,
        });
        self.add_change(Cause::Retyped, types, Some(spot));
        spot
    }

    fn add_change(&mut self, cause: Cause, types: &TypeSet, spot: Option<SpotId>) {
        let types = types.clone();
        self.found.changes.push(Change { cause, types, spot });
    }

    fn is_held(&self, spot: SpotId) -> bool {
        !matches!(self.found.spots[spot].hold, Hold::Nothing)
    }

    fn ops(&mut self, ops: &[Op], scope: &mut Scope) {
        for op in ops {
            match op {
                Op::Match(pattern) => self.pattern(pattern, scope, Losses::Matter),
                Op::Let(var, value) => self.definition(*var, value, scope),
                _ => {
                    if let Op::Call(call) = op {
                        self.routine_alone(call.routine);
                    }
                    for branch in op.branches() {
                        self.ops(branch, scope);
                    }
                    for expr in op.exprs() {
                        self.expr(expr, scope);
                    }
                }
            }
        }
    }

    fn definition(&mut self, var: Var, value: &Expr, scope: &mut Scope) {
        self.expr(value, scope);
        // A variable that several branches bind can be any of their spots, so it hangs on nothing.
        if !scope.contains_key(&var)
            && let Some(&same) = value.as_var().and_then(|it| scope.get(&it))
        {
            scope.insert(var, same);
        } else if let Some(types) = value.ty.elements() {
            scope.insert(var, self.add_spot(types, Hold::Nothing));
        }
    }

    /// Surveys a routine once, as if its parameters could be any elements.
    fn routine_alone(&mut self, number: usize) {
        if !self.surveyed_alone.insert(number) {
            return;
        }
        let routine = &self.routines[number];
        let mut scope = Scope::new();
        for parameter in &routine.parameters {
            if let Some(types) = parameter.ty.elements() {
                scope.insert(parameter.var, self.add_spot(types, Hold::Nothing));
            }
        }
        routine.each_op(&mut |op| self.ops(slice::from_ref(op), &mut scope));
        for (_, value) in &routine.columns {
            self.expr(value, &mut scope);
        }
    }

    fn pattern(&mut self, pattern: &Pattern, scope: &mut Scope, losses: Losses) {
        let mut new_spots = self.elements(pattern, scope, losses);

        // Holds spread from spot to spot, so connections that have a held part go first.
        let mut connections = connections(pattern, scope);
        while !connections.is_empty() {
            let next = connections
                .iter()
                .position(|it| self.held_part(it).is_some());
            let connection = connections.remove(next.unwrap_or(0));
            let held = self.held_part(&connection);
            if let Some(parent) = held {
                self.hang_on(parent, &connection, &mut new_spots);
            }
            match connection.kind {
                ConnectionKind::Link { edge } => self.link(&connection.way, edge, held, losses),
                ConnectionKind::Region(region) => {
                    self.region(region, connection.way, held, scope, losses);
                }
            }
        }

        for condition in &pattern.conditions {
            self.expr(condition, scope);
        }
    }

    /// Gives each element a spot. Returns those that the pattern itself finds: only they may hang
    /// on its edges, since the others can be there without them.
    fn elements(
        &mut self,
        pattern: &Pattern,
        scope: &mut Scope,
        losses: Losses,
    ) -> BTreeSet<SpotId> {
        let mut new_spots = BTreeSet::new();
        for element in &pattern.elements {
            let is_found_here = element.prior.is_none();
            let spot = *scope.entry(element.var).or_insert_with(|| {
                let spot = self.add_spot(&element.types, Hold::Nothing);
                if is_found_here {
                    new_spots.insert(spot);
                }
                spot
            });
            // The parts of a link come and go with its edge.
            if is_found_here && !pattern.is_in_link(element.var) {
                self.add_change(Cause::Comes, &element.types, Some(spot));
                if losses == Losses::Matter && !pattern.is_linked(element.var) {
                    self.add_change(Cause::Goes(None), &element.types, None);
                }
            }
        }
        new_spots
    }

    fn held_part(&self, connection: &Connection) -> Option<Part> {
        let mut parts = connection.parts.iter().copied();
        parts.find(|part| self.is_held(part.spot))
    }

    fn hang_on(&mut self, parent: Part, connection: &Connection, new_spots: &mut BTreeSet<SpotId>) {
        // A spot that stands in several positions hangs by the first, and that may be the edge.
        let mut parts = connection.parts.clone();
        parts.sort_by_key(|part| part.position as usize);
        for part in parts {
            if new_spots.remove(&part.spot) && !self.is_held(part.spot) {
                self.found.spots[part.spot].hold = Hold::On {
                    parent: parent.spot,
                    way: connection.way.clone(),
                    own_position: part.position,
                    parent_position: parent.position,
                };
            }
        }
    }

    fn link(&mut self, way: &Way, edge: SpotId, held: Option<Part>, losses: Losses) {
        self.add_change(Cause::Comes, &way.edges, Some(edge));
        if losses == Losses::AreHarmless {
            return;
        }
        let Some(held) = held else {
            return self.add_change(Cause::Goes(None), &way.edges, None);
        };
        // If only the edge is held, its going has been noted where it was found.
        let Some(side) = held.position.side() else {
            return;
        };
        let sides: &[usize] = if way.either_way {
            &[SOURCE, TARGET]
        } else {
            &[side]
        };
        for &side in sides {
            self.add_change(Cause::Goes(Some(side)), &way.edges, Some(held.spot));
        }
    }

    fn region(
        &mut self,
        region: &Region,
        way: Way,
        held: Option<Part>,
        scope: &mut Scope,
        losses: Losses,
    ) {
        // Each repetition is reached from the held end by the repetitions before it.
        if let Some(end) = held
            && let Some(side) = end.position.side()
        {
            let hold = Hold::On {
                parent: end.spot,
                way,
                own_position: end.position.opposite(),
                parent_position: end.position,
            };
            let joint = self.add_spot(region.joint_types(side), hold);
            scope.insert(region.joint(side), joint);
        }
        // When a shortest path goes, another may become the shortest.
        let losses = match region.selection {
            Selection::All => losses,
            _ => Losses::Matter,
        };
        self.pattern(region.pattern(), scope, losses);
    }

    fn expr(&mut self, expr: &Expr, scope: &mut Scope) {
        for arg in &expr.args {
            self.expr(arg, scope);
        }
        match &expr.node {
            Node::Subquery(_, ops) => self.ops(ops, scope),
            Node::Read(read) => self.read(read, &expr.args[0], scope),
            Node::Holds(number) => self.named_pattern(*number, &expr.args, scope),
            _ => {}
        }
    }

    fn read(&mut self, read: &Read, element: &Expr, scope: &Scope) {
        let types = element.ty.element_types();
        let spot = spot_of(element, scope);
        match read {
            Read::Attribute(name, owners) => {
                self.add_change(Cause::Assigned(Some(name.clone())), owners, spot);
            }
            Read::Properties => self.add_change(Cause::Assigned(None), &types, spot),
            _ => {}
        }
        // For a spot this was noted when it was added.
        if spot.is_none() {
            self.add_change(Cause::Retyped, &types, None);
        }
    }

    fn named_pattern(&mut self, number: usize, args: &[Expr], scope: &Scope) {
        let routine = &self.routines[number];
        let Body::Pattern(alternatives) = &routine.body else {
            return self.routine_alone(number);
        };
        let is_recursive = routine.used_routines(self.routines).contains(&number);
        if is_recursive || self.found.spots.len() > MOST_SPOTS {
            return self.routine_alone(number);
        }

        let mut parameters = Scope::new();
        for (parameter, arg) in routine.parameters.iter().zip(args) {
            if let Some(spot) = spot_of(arg, scope) {
                parameters.insert(parameter.var, spot);
            }
        }
        for ops in alternatives {
            self.ops(ops, &mut parameters.clone());
        }
    }
}

/// The links of a pattern, and then its regions.
fn connections<'p>(pattern: &'p Pattern, scope: &Scope) -> Vec<Connection<'p>> {
    let part = |position, var: Var| Part {
        position,
        spot: scope[&var],
    };
    let ends = |[source, target]: [Var; 2]| {
        vec![
            part(Position::Source, source),
            part(Position::Target, target),
        ]
    };
    let mut connections = Vec::new();
    for link in &pattern.links {
        let way = Way {
            edges: pattern.element(link.edge).types.clone(),
            either_way: link.either_way,
            is_repeated: false,
        };
        let edge = part(Position::Edge, link.edge);
        let mut parts = ends(link.ends);
        parts.push(edge);
        connections.push(Connection {
            way,
            parts,
            kind: ConnectionKind::Link { edge: edge.spot },
        });
    }
    for region in &pattern.regions {
        connections.push(Connection {
            way: Way::along(region),
            parts: ends(region.ends),
            kind: ConnectionKind::Region(region),
        });
    }
    connections
}

/// The spot of a variable. The read of a derived attribute passes its element as
/// `CASE WHEN … THEN element END`, and that counts as the variable.
fn spot_of(expr: &Expr, scope: &Scope) -> Option<SpotId> {
    let element = match (&expr.node, &expr.args[..]) {
        (Node::Case { has_subject: false }, [_, then, otherwise]) if otherwise.ty == Type::Null => {
            then
        }
        _ => expr,
    };
    scope.get(&element.as_var()?).copied()
}
