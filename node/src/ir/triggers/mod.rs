//! From a constraint to the changes that can break it, and for each the way from the change to
//! where it is checked.
//!
//! Every element variable, at any depth, is a *spot*. Those of the first match that each result row
//! keeps are *roots*. A nested spot hangs on a root by a chain of edges, which every match through
//! it has. If a transaction makes or destroys such a match, then from its change nearest to the
//! root the rest of that chain is there afterwards. So following the chains from all changes finds
//! every root whose rows may differ. A spot that hangs on nothing makes a change check the whole
//! constraint.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use pleach_schema::{Cardinality, HomeId, TypeSet};

use super::{
    Body, Element, Expr, Link, Node, Op, Parameter, Pattern, Read, Region, Routine, Selection,
    Site, Type, Var, Variables, View, reachable, site_of,
};
use crate::diagnostic::Report;
use crate::language::ast::{RoutineBody, RoutineDecl};

/// Beyond this many spots, named patterns are no longer followed into.
const MOST_SPOTS: usize = 1000;

pub(crate) struct Constraint {
    pub(crate) name: String,
    pub(crate) message: Option<String>,
    /// These search the whole graph.
    pub(crate) whole: Searches,
    pub(crate) has_repair: bool,
    pub(crate) triggers: Vec<Trigger>,
}

pub(crate) struct Trigger {
    pub(crate) cause: Cause,
    pub(crate) types: TypeSet,
    /// Without one, such a change has the whole graph searched.
    pub(crate) anchor: Option<Anchor>,
}

/// Two routines that search for a constraint's matches, by their numbers.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Searches {
    pub(crate) check: usize,
    pub(crate) repair: usize,
}

/// The way from changed elements to the matches that they may have caused.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Anchor {
    /// A routine from a list of changed elements to roots.
    pub(crate) locator: usize,
    /// These take a list of such roots.
    pub(crate) searches: Searches,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Cause {
    Comes,
    /// For an edge, with the position of the end at which the way to the root starts.
    Goes(Option<usize>),
    Retyped,
    /// This attribute, or any.
    Assigned(Option<Arc<str>>),
}

/// Edges, and the positions among edge, source and target at which a spot and the one that it hangs
/// on stand.
#[derive(Clone)]
struct Way {
    edges: TypeSet,
    either_way: bool,
    is_repeated: bool,
    positions: [usize; 2],
}

#[derive(Clone)]
enum Hold {
    Root(Var),
    On(usize, Way),
    Nothing,
}

type Spots = BTreeMap<Var, usize>;

struct Survey<'a> {
    routines: &'a [Routine],
    spots: Vec<(TypeSet, Hold)>,
    causes: Vec<(Cause, TypeSet, Option<usize>)>,
    /// The routines that have been surveyed without their arguments.
    loose: BTreeSet<usize>,
}

impl Survey<'_> {
    fn spot(&mut self, types: &TypeSet, hold: Hold) -> usize {
        self.spots.push((types.clone(), hold));
        self.causes
            .push((Cause::Retyped, types.clone(), Some(self.spots.len() - 1)));
        self.spots.len() - 1
    }

    fn is_held(&self, spot: usize) -> bool {
        !matches!(self.spots[spot].1, Hold::Nothing)
    }

    fn ops(&mut self, ops: &[Op], spots: &mut Spots) {
        for op in ops {
            match op {
                Op::Match(pattern) => self.pattern(pattern, spots, BTreeSet::new(), true),
                Op::Let(var, value) => {
                    self.expr(value, spots);
                    // A variable that several branches bind can be any of their spots.
                    let same = value
                        .as_var()
                        .and_then(|it| spots.get(&it).copied())
                        .filter(|_| !spots.contains_key(var));
                    let fresh = || {
                        value
                            .ty
                            .elements()
                            .map(|types| self.spot(types, Hold::Nothing))
                    };
                    spots.extend(same.or_else(fresh).map(|spot| (*var, spot)));
                }
                Op::Call(call) => self.loosely(call.routine),
                _ => op
                    .branches()
                    .iter()
                    .for_each(|branch| self.ops(branch, spots)),
            }
            op.exprs()
                .into_iter()
                .filter(|_| !matches!(op, Op::Match(_) | Op::Let(..)))
                .for_each(|expr| self.expr(expr, spots));
        }
    }

    fn loosely(&mut self, routine: usize) {
        if self.loose.insert(routine) {
            let (routines, mut spots) = (self.routines, Spots::new());
            for (parameter, types) in routines[routine]
                .parameters
                .iter()
                .filter_map(|it| Some((it.var, it.ty.elements()?)))
            {
                spots.insert(parameter, self.spot(types, Hold::Nothing));
            }
            routines[routine].each_op(&mut |op| self.ops(std::slice::from_ref(op), &mut spots));
            routines[routine]
                .columns
                .iter()
                .for_each(|column| self.expr(&column.1, &mut spots));
        }
    }

    /// `open` holds the spots that may still find a hold. With `loses`, a match that goes can break
    /// the constraint.
    fn pattern(
        &mut self,
        pattern: &Pattern,
        spots: &mut Spots,
        mut open: BTreeSet<usize>,
        loses: bool,
    ) {
        for element in &pattern.elements {
            let spot = spots.get(&element.var).copied().unwrap_or_else(|| {
                open.extend(element.prior.is_none().then_some(self.spots.len()));
                self.spot(&element.types, Hold::Nothing)
            });
            spots.insert(element.var, spot);
            if element.prior.is_none()
                && !pattern
                    .links
                    .iter()
                    .any(|it| it.edge == element.var || it.ends.contains(&element.var))
            {
                let causes = [
                    Some(Cause::Comes),
                    (loses && !pattern.is_linked(element.var)).then_some(Cause::Goes(None)),
                ];
                self.causes.extend(causes.into_iter().flatten().map(|it| {
                    (
                        it.clone(),
                        element.types.clone(),
                        (it == Cause::Comes).then_some(spot),
                    )
                }));
            }
        }
        let mut joins = Vec::new();
        for link in &pattern.links {
            let way = Way {
                edges: pattern.element(link.edge).types.clone(),
                either_way: link.either_way,
                is_repeated: false,
                positions: [0; 2],
            };
            joins.push((
                way,
                [link.edge, link.ends[0], link.ends[1]].map(|var| Some(spots[&var])),
                None,
            ));
        }
        joins.extend(pattern.regions.iter().map(|region| {
            (
                repeated_way(region),
                [
                    None,
                    Some(spots[&region.ends[0]]),
                    Some(spots[&region.ends[1]]),
                ],
                Some(region),
            )
        }));
        while !joins.is_empty() {
            // An end is a better hold than the edge, since it is still there when the edge has
            // gone.
            let held = |places: &[Option<usize>; 3]| {
                [1, 2, 0]
                    .into_iter()
                    .find(|&at| places[at].is_some_and(|spot| self.is_held(spot)))
            };
            let (way, places, region) = joins.remove(
                joins
                    .iter()
                    .position(|join| held(&join.1).is_some())
                    .unwrap_or(0),
            );
            let via = held(&places).and_then(|at| Some((at, places[at]?)));
            for (at, spot) in places
                .into_iter()
                .enumerate()
                .filter_map(|(at, spot)| Some((at, spot?)))
            {
                if let Some((position, parent)) =
                    via.filter(|_| open.remove(&spot) && !self.is_held(spot))
                {
                    self.spots[spot].1 = Hold::On(
                        parent,
                        Way {
                            positions: [at, position],
                            ..way.clone()
                        },
                    );
                }
            }
            match region {
                Some(region) => self.region(region, via, way, spots, loses),
                None => self.link(way, places[0], via, loses),
            }
        }
        pattern
            .conditions
            .iter()
            .for_each(|condition| self.expr(condition, spots));
    }

    fn link(&mut self, way: Way, edge: Option<usize>, via: Option<(usize, usize)>, loses: bool) {
        self.causes.push((Cause::Comes, way.edges.clone(), edge));
        let sides = match via {
            Some((0, _)) => Vec::new(),
            Some(_) if way.either_way => vec![Some(0), Some(1)],
            _ => vec![via.map(|it| it.0 - 1)],
        };
        self.causes.extend(
            sides
                .into_iter()
                .filter(|_| loses)
                .map(|side| (Cause::Goes(side), way.edges.clone(), via.map(|it| it.1))),
        );
    }

    fn region(
        &mut self,
        region: &Region,
        via: Option<(usize, usize)>,
        way: Way,
        spots: &mut Spots,
        loses: bool,
    ) {
        if let Some((position, end)) = via {
            let hold = Hold::On(
                end,
                Way {
                    positions: [3 - position, position],
                    ..way
                },
            );
            spots.insert(
                region.joint(position - 1),
                self.spot(region.joint_types(position - 1), hold),
            );
        }
        self.pattern(
            region.pattern(),
            spots,
            BTreeSet::new(),
            loses || region.selection != Selection::All,
        );
    }

    fn expr(&mut self, expr: &Expr, spots: &mut Spots) {
        expr.args.iter().for_each(|arg| self.expr(arg, spots));
        let spot_of = |arg: &Expr| match arg.node {
            // A derived attribute guards its element so.
            Node::Case { has_subject: false }
                if arg.args.len() == 3 && arg.args[2].ty == Type::Null =>
            {
                spots.get(&arg.args[1].as_var()?).copied()
            }
            _ => spots.get(&arg.as_var()?).copied(),
        };
        match &expr.node {
            Node::Subquery(_, ops) => self.ops(ops, spots),
            Node::Read(read) => {
                let (types, spot) = (
                    expr.args[0].ty.elements().cloned().unwrap_or_default(),
                    spot_of(&expr.args[0]),
                );
                match read {
                    Read::Attribute(name, owners) => self.causes.push((
                        Cause::Assigned(Some(name.clone())),
                        owners.clone(),
                        spot,
                    )),
                    Read::Properties => {
                        self.causes
                            .push((Cause::Assigned(None), types.clone(), spot))
                    }
                    _ => {}
                }
                self.causes
                    .extend(spot.is_none().then_some((Cause::Retyped, types, None)));
            }
            &Node::Holds(number) => {
                let (routines, routine) = (self.routines, &self.routines[number]);
                let is_recursive =
                    reachable(routines, |visit| routine.each_op(visit)).contains(&number);
                let (Body::Pattern(alternatives), false) =
                    (&routine.body, is_recursive || self.spots.len() > MOST_SPOTS)
                else {
                    return self.loosely(number);
                };
                let given: Spots = routine
                    .parameters
                    .iter()
                    .zip(&expr.args)
                    .filter_map(|(it, arg)| Some((it.var, spot_of(arg)?)))
                    .collect();
                alternatives
                    .iter()
                    .for_each(|ops| self.ops(ops, &mut given.clone()));
            }
            _ => {}
        }
    }
}

/// A way that goes wherever the region does, and perhaps further.
fn repeated_way(region: &Region) -> Way {
    let body = region.pattern();
    let edges = region
        .path
        .iter()
        .skip(1)
        .step_by(2)
        .fold(TypeSet::default(), |all, &edge| {
            all.union(&body.element(edge).types)
        });
    let is_forward = |link: &Link| {
        region
            .path
            .windows(3)
            .all(|hop| hop[1] != link.edge || !link.either_way && link.ends == [hop[0], hop[2]])
    };
    Way {
        edges,
        either_way: !body.links.iter().all(is_forward),
        is_repeated: true,
        positions: [0; 2],
    }
}

/// The routine that follows the ways from a list of elements at a spot to their roots, and the
/// root's variable.
fn locator(
    spots: &[(TypeSet, Hold)],
    mut spot: usize,
    view: &View,
    like: &Routine,
) -> Option<(Routine, Var)> {
    let anything = view.catalog.types().map(|it| it.0).collect::<TypeSet>();
    let mut variables = Variables::default();
    let mut element = |types: &TypeSet| Element {
        var: variables.add("", Type::Element(anything.clone())),
        types: types.clone(),
        prior: None,
    };
    let (first, mut ops) = (element(&anything).var, Vec::new());
    let mut here = first;
    let root = loop {
        let (parent, way) = match &spots[spot].1 {
            Hold::Nothing => return None,
            Hold::Root(root) => break *root,
            Hold::On(parent, way) => (*parent, way),
        };
        let (mut elements, [own, theirs]) = (
            [&way.edges, &anything, &anything].map(&mut element),
            way.positions,
        );
        let link = |elements: &[Element; 3]| Link {
            edge: elements[0].var,
            ends: [elements[1].var, elements[2].var],
            either_way: way.either_way,
        };
        let body = [&way.edges, &anything, &anything].map(&mut element);
        elements[own] = Element {
            var: here,
            prior: Some(elements[own].types.clone()),
            ..elements[own].clone()
        };
        let pattern = if way.is_repeated {
            let (ends, path, selection) = (
                link(&elements).ends,
                [1, 0, 2].map(|at| body[at].var).into(),
                Selection::AnyShortest,
            );
            let body = Op::Match(Pattern {
                links: vec![link(&body)],
                elements: body.into(),
                ..Pattern::default()
            });
            let region = Region {
                ends,
                body,
                path,
                count: Cardinality::default(),
                selection,
                different_nodes: false,
                lists: Vec::new(),
            };
            Pattern {
                elements: elements[1..].into(),
                regions: vec![region],
                ..Pattern::default()
            }
        } else {
            Pattern {
                links: vec![link(&elements)],
                elements: elements.to_vec(),
                ..Pattern::default()
            }
        };
        (here, spot) = (elements[theirs].var, parent);
        ops.extend([Op::Match(pattern), Op::Distinct(vec![here])]);
    };
    let own = &spots[spot].0;
    let is_referred =
        |home: HomeId| home != HomeId::LOCAL && view.catalog.homes_of(own).contains(&home);
    let types = anything.filter(|id| own.contains(id) || is_referred(view.catalog.info(id).home));
    ops.push(Op::Match(Pattern {
        elements: vec![Element {
            var: here,
            types,
            prior: Some(anything),
        }],
        ..Pattern::default()
    }));
    let columns = vec![(String::new(), variables.read(here))];
    let routine = Routine {
        variables,
        body: Body::Statement(Vec::new()),
        columns,
        writes: false,
        ..like.clone()
    };
    Some((over_list(routine, first, ops, Body::Statement), root))
}

/// The routine with a list as its parameter, and with operators that run for each item as the
/// variable.
fn over_list(
    mut routine: Routine,
    var: Var,
    ops: Vec<Op>,
    body: impl FnOnce(Vec<Op>) -> Body,
) -> Routine {
    let ty = Type::list(routine.variables[var].ty.clone());
    let list = routine.variables.add("", ty.clone());
    let body = body(
        [Op::Unwind(var, routine.variables.read(list))]
            .into_iter()
            .chain(ops)
            .collect(),
    );
    Routine {
        parameters: vec![Parameter {
            name: String::new(),
            var: list,
            ty,
            default: None,
        }],
        body,
        ..routine
    }
}

/// The first matches as one pattern, and the operators after it.
fn split(search: &[Op]) -> (Pattern, &[Op]) {
    let mut first = Pattern::default();
    let count = search
        .iter()
        .take_while(|op| matches!(op, Op::Match(_)))
        .count();
    search[..count]
        .iter()
        .filter_map(Op::pattern)
        .for_each(|pattern| first.absorb(pattern.clone()));
    (first, &search[count..])
}

fn constraint(
    number: usize,
    message: Option<String>,
    view: &View,
    routines: &mut Vec<Routine>,
) -> Option<Constraint> {
    let routine = routines[number].clone();
    let Body::Rule(search, repair) = &routine.body else {
        return None;
    };
    let (first, rest) = split(search);
    let keeps = |var: Var, op: &Op| match op {
        Op::Aggregate(keys, _) | Op::Distinct(keys) => keys.contains(&var),
        _ => !matches!(op, Op::Slice { .. }),
    };
    let (mut survey, mut spots) = (
        Survey {
            routines,
            spots: Vec::new(),
            causes: Vec::new(),
            loose: BTreeSet::new(),
        },
        Spots::new(),
    );
    for root in first
        .elements
        .iter()
        .filter(|element| rest.iter().all(|op| keeps(element.var, op)))
    {
        spots.insert(root.var, survey.spot(&root.types, Hold::Root(root.var)));
    }
    survey.pattern(
        &first,
        &mut spots,
        BTreeSet::new(),
        rest.iter()
            .any(|op| matches!(op, Op::Aggregate(..) | Op::Slice { .. })),
    );
    survey.ops(rest, &mut spots);
    let Survey { spots, causes, .. } = survey;

    let mut add = |routine: Routine| {
        routines.push(routine);
        routines.len() - 1
    };
    let rule = |search: Vec<Op>, repairs: bool| {
        Body::Rule(search, if repairs { repair.clone() } else { Vec::new() })
    };
    let whole = Searches {
        check: add(Routine {
            body: rule(search.clone(), false),
            writes: false,
            ..routine.clone()
        }),
        repair: number,
    };
    let (mut checks, mut anchors) = (BTreeMap::new(), BTreeMap::new());
    let mut anchor = |spot: usize| {
        let (locator, root) = locator(&spots, spot, view, &routine)?;
        let mut first = first.clone();
        first
            .elements
            .iter_mut()
            .filter(|it| it.var == root)
            .for_each(|it| it.prior = Some(it.types.clone()));
        let search: Vec<Op> = [Op::Match(first)]
            .into_iter()
            .chain(rest.iter().cloned())
            .collect();
        let variant = |repairs: bool| Routine {
            writes: repairs,
            ..over_list(routine.clone(), root, search.clone(), |ops| {
                rule(ops, repairs)
            })
        };
        let locator = add(locator);
        let searches = *checks.entry(root).or_insert_with(|| Searches {
            check: add(variant(false)),
            repair: add(variant(true)),
        });
        Some(Anchor { locator, searches })
    };
    let mut trigger = |(cause, types, spot): (Cause, TypeSet, Option<usize>)| Trigger {
        cause,
        types,
        anchor: spot.and_then(|spot| *anchors.entry(spot).or_insert_with(|| anchor(spot))),
    };
    let triggers = causes.into_iter().map(&mut trigger).collect();
    Some(Constraint {
        name: routine.name.clone(),
        message,
        whole,
        has_repair: routine.writes,
        triggers,
    })
}

/// The declarations are the last of the routines. The routines that the constraints need are added.
pub(super) fn constraints(
    view: &View,
    declarations: &[RoutineDecl],
    routines: &mut Vec<Routine>,
    report: &mut Report,
) -> Vec<Constraint> {
    let mut all = Vec::new();
    for (number, declaration) in (routines.len() - declarations.len()..).zip(declarations) {
        let (RoutineBody::Constraint { message, .. }, Body::Rule(search, _)) =
            (&declaration.body, &routines[number].body)
        else {
            continue;
        };
        let is_remote = |op: &Op| {
            !matches!(
                site_of(op, view, routines),
                Site::Anywhere | Site::At(HomeId::LOCAL)
            )
        };
        let mut reads_others = search.iter().any(is_remote);
        for used in reachable(routines, |visit| search.iter().for_each(visit)) {
            routines[used].each_op(&mut |op| reads_others |= is_remote(op));
        }
        if reads_others {
            let help =
                "it can compare references, and follow this application's edges to them".to_owned();
            report.error_with(
                declaration.name.span,
                "a constraint cannot read the elements of another application",
                help,
            );
        } else if report.errors == 0 {
            all.extend(constraint(number, message.clone(), view, routines));
        }
    }
    all
}
