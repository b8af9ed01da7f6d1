//! `function` declarations, whose bodies the embedding program supplies.

use std::sync::Arc;

use pleach_schema::ValueType;

use super::Declared;
use super::types::STAND_IN;
use crate::datum::{External, ExternalParameter, Native};
use crate::diagnostic::Report;
use crate::ir::check::is_reserved_function;
use crate::ir::module::refuse_repeats;
use crate::language::ast::{FunctionDecl, Specification, TypeExpr};

impl Declared {
    pub(super) fn add_functions(&mut self, syntax: &Specification, report: &mut Report) {
        refuse_repeats(
            syntax.functions.iter().map(|it| &it.name),
            "a function",
            report,
        );
        for declaration in &syntax.functions {
            let name = &declaration.name.text;
            if is_reserved_function(name) || syntax.routines.iter().any(|it| it.name.text == *name)
            {
                let message = format!("`{name}` is a built-in function, or the name of a routine");
                report.error(declaration.name.span, message);
            }
            let function = Native::Function(self.function(declaration, report));
            self.functions
                .entry(name.clone())
                .or_insert(Arc::new(function));
        }
    }

    fn function(&self, declaration: &FunctionDecl, report: &mut Report) -> External {
        for default in declaration.parameters.iter().flat_map(|it| &it.default) {
            report.error(
                default.span,
                "the parameters of a function have no defaults",
            );
        }
        let mut parameters = Vec::new();
        for parameter in &declaration.parameters {
            parameters.push(ExternalParameter {
                name: parameter.name.text.clone(),
                ty: self.function_type(&parameter.ty, report),
                takes_null: parameter.optional,
            });
        }
        External {
            number: self.functions.len(),
            name: declaration.name.text.clone(),
            parameters,
            result: self.function_type(&declaration.result, report),
        }
    }

    /// The type of a parameter or of the result.
    fn function_type(&self, written: &TypeExpr, report: &mut Report) -> ValueType {
        if let TypeExpr::Union(names) = written
            && self.types.contains_key(&names[0].text())
        {
            let message = "a function takes and gives values, and no elements";
            report.error_with(
                names[0].span(),
                message,
                "pass it the attributes that it needs",
            );
            return STAND_IN;
        }
        self.value_type(written, report).unwrap_or(STAND_IN)
    }
}
