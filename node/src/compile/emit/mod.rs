//! The pass `emit`: turns steps into instructions, with registers and labels.
//!
//! It reads the plan, and changes nothing in it. `engine/instruction/mod.rs` says how instructions
//! succeed and fail. The emitter always knows where the next instruction must go if it fails: to
//! the last one that can succeed again. It also knows which variables differ from row to row and
//! are still needed, since those are what a table must save.
//!
//! | File | Emits |
//! |---|---|
//! | `line` | a line of steps, its cuts, and the steps that work on one row |
//! | `search` | searches in the local graph |
//! | `tables` | the steps that hold rows back: barriers, sorts, groups and hash joins |
//! | `remote` | blocks |
//! | `nested` | nested statements |
//! | `repeat` | regions and named patterns |
//! | `write` | local writes |
//! | `call` | calls of routines |
//! | `flow` | the control flow of programs |
//! | `expression`, `quoting` | expressions |
//!
//! `assembler` keeps the code and its labels, and `registers` the frame.

mod assembler;
mod call;
mod expression;
mod flow;
mod line;
mod nested;
mod quoting;
mod registers;
mod remote;
mod repeat;
mod search;
mod tables;
mod write;

pub(crate) use remote::shape;

use self::assembler::Assembler;
use self::line::LineState;
use self::registers::Registers;
use self::repeat::OpenWalk;
use super::Compiler;
use super::adapt::{Adapted, Caller};
use super::estimate::Grounds;
use super::plan::{Plan, PlanBody};
use crate::engine::instruction::{Expr as Code, Label, Op, Procedure, Register, Word};
use crate::ir::{Body, Var};
use crate::store::Layout;

/// The register that says whether the routine has applied.
const APPLIED: Word = 0;

pub(super) fn run(
    compiler: Compiler,
    adapted: &Adapted,
    plan: &Plan,
    grounds: Grounds,
) -> Procedure {
    let is_statement = matches!(adapted.routine.body, Body::Statement(_));
    let mut emitter = Emitter {
        compiler,
        layout: &compiler.statistics.graph.layout,
        adapted,
        code: Assembler::for_plan(plan),
        registers: Registers::new(&plan.variables),
        procedure: Procedure {
            is_recursive: matches!(adapted.caller, Caller::Routine { is_recursive: true }),
            resumes: !is_statement,
            always_applies: is_statement,
            basis: grounds.counts.into_iter().collect(),
            guards: grounds.guards,
            ..Procedure::default()
        },
        line: LineState::default(),
        exits: Exits::default(),
        walk: None,
    };
    emitter.routine(&plan.body);

    let mut procedure = emitter.procedure;
    emitter.registers.size_frame(&mut procedure);
    emitter.code.link_into(&mut procedure);
    procedure
}

struct Emitter<'a> {
    compiler: Compiler<'a>,
    layout: &'a Layout,
    adapted: &'a Adapted,
    code: Assembler,
    registers: Registers<'a>,
    /// All but its code and its registers. It counts the tables, walks and so on of the frame.
    procedure: Procedure,
    /// The innermost line.
    line: LineState,
    exits: Exits,
    /// The innermost repetition.
    walk: Option<OpenWalk>,
}

/// Where the code goes other than back to the last choice.
#[derive(Default)]
struct Exits {
    /// Where a rule goes to pass over its match.
    reject: Option<Label>,
    /// Where it goes if it is to try no further match either.
    give_up: Option<Label>,
    /// Where the routine fails for good, if nothing that it has done is then kept.
    final_failure: Option<Label>,
    /// Where backtracking into a `return` goes, if that stands inside `once` or a loop.
    return_retry: Option<Label>,
}

impl Emitter<'_> {
    fn routine(&mut self, body: &PlanBody) {
        for parameter in &self.adapted.routine.parameters {
            let register = self.bind(parameter.var);
            self.procedure.parameters.push(register);
        }
        let finish = self.code.label();
        self.code.fail = finish;
        if let Caller::Client = self.adapted.caller {
            self.exits.final_failure = Some(finish);
        }

        match body {
            PlanBody::Line(steps) => {
                self.registers.count_uses(steps);
                self.line(steps, finish, |_| {});
            }
            PlanBody::Program(flow) => self.program(flow),
        }
        self.code.backtrack();
        self.code.place(finish);
        self.code.emit(Op::Finish(APPLIED));
    }

    /// Gives the variable a new register. No register is ever written by two steps, so none is
    /// overwritten while an earlier step still needs it.
    fn bind(&mut self, var: Var) -> Register {
        let register = self.registers.fresh(var);
        self.bind_to(var, register);
        register
    }

    fn bind_all(&mut self, vars: &[Var]) -> Box<[Register]> {
        vars.iter().map(|&var| self.bind(var)).collect()
    }

    /// For an element.
    fn bind_word(&mut self, var: Var) -> Word {
        let word = self.registers.word();
        self.bind_to(var, Register::Word(word));
        word
    }

    fn bind_to(&mut self, var: Var, register: Register) {
        self.registers.assign(var, register);
        self.line.varying.insert(var);
    }

    /// The variable as an expression.
    fn variable(&mut self, var: Var) -> Code {
        Code::Register(self.registers.of(var))
    }

    /// A word register that holds the element. A value register is copied into one.
    fn word_of(&mut self, var: Var) -> Word {
        match self.registers.of(var) {
            Register::Word(word) => word,
            value => {
                let word = self.registers.word();
                self.code
                    .emit(Op::Assign(Register::Word(word), Code::Register(value)));
                word
            }
        }
    }

    fn words_of(&mut self, vars: &[Var]) -> Vec<Word> {
        vars.iter().map(|&var| self.word_of(var)).collect()
    }
}

/// Takes the next number from a counter.
fn next_number(count: &mut usize) -> usize {
    *count += 1;
    *count - 1
}
