//! Random statements over the specification in `fixtures/blocks-1`, with every value type, operator
//! and function.
//!
//! A statement grows from templates, in which `@Sort` stands for an expression of that sort and `#`
//! for a number that makes a name unique. No statement depends on the order of rows, so it has one
//! right answer.
//!
//! The unit test of the printer shares this file, so it uses nothing of `pleach_node`.

use pleach_schema::Value;

const SORTS: [&str; 13] = [
    "Bool", "Int", "Float", "Decimal", "Text", "Day", "When", "Colour", "Ints", "Days", "Colours",
    "Map", "Any",
];

#[rustfmt::skip]
const STATEMENTS: &[&str] = &[
    "MATCH (n:N) RETURN n.id, @Value AS a, @Value AS b",
    "MATCH (n:N) WHERE @Bool RETURN n.id",
    "MATCH (n:N) WHERE @Bool OR n.id = 2 RETURN n.id",
    "MATCH (n:N) RETURN n.id, COLLECT { MATCH (n)-[:next]->({id: 3}) RETURN [@Value, @Value] } AS a",
    "MATCH (n:N) CALL (n) { MATCH (n)-[:next]->({id: 3}) RETURN @Value AS a, @Value AS b } RETURN n.id, a, b",
    "MATCH (n:N) OPTIONAL MATCH (n)-[:next]->(m) WHERE @Bool RETURN n.id, m.id",
    "MATCH (n:N) CALL (n) { RETURN @Colour AS a UNION MATCH (n)-[:tagged]->() RETURN 'GREEN' AS a } RETURN n.id, a",
    "MATCH (n:N) CALL (n) { MATCH (n)-[:next]->(m) ASSERT m.id > 1, @Text RETURN m.id AS a } RETURN a",
    "MATCH (n:N) RETURN n.id ORDER BY @Value DESC, n.id SKIP 1 LIMIT $int",
    "MATCH (n:N) RETURN DISTINCT @Colour AS a, @Day AS b",
    "MATCH (n:N) RETURN @Bool AS a, count(*), count(DISTINCT @Text), sum(@Int), min(@Colour), max(@When)",
    "MATCH (n:N) RETURN avg(@Int), sum(@Decimal), stDev(n.id), stDevP(n.id), percentileCont(n.int, 0.5), percentileDisc(@Int, 0.5)",
    "MATCH (n:N) CALL (n) { MATCH (n)-[e:next]->({id: 3}) RETURN sum(e.weight) AS a, collect(@Value) AS b } RETURN n.id, a, b",
    "MATCH p = (n:N)-[:next*1..2]->(m) WHERE @Bool RETURN n.id, [x IN nodes(p) | x.id], size(relationships(p))",
    "MATCH (n:N) ((x)-[:next]->(y) WHERE @Bool)+ MAXIMAL (m) RETURN n.id, m.id",
    "MATCH (n:N)-[e:next]-(m) WHERE @Bool RETURN startNode(e).id, endNode(e).id, labels(m)",
    "MATCH (n:N), Reaches(n, m) WHERE @Bool RETURN n.id, m.id",
    "MATCH (n:N) CALL Reaches(n) YIELD b RETURN n.id, b.id",
    "MATCH (n:N) OPTIONAL CALL Above(coalesce(@Int, 0)) YIELD int RETURN n.id, int",
    "MATCH (n:N) WITH n, n.id AS count, n.int AS value, n.flag AS exists, n.text AS end, n.ints AS in, n.day AS limit
     WHERE exists OR count IN in RETURN CASE WHEN exists THEN end END, value - count, limit, @Value AS set",
    "MATCH (n:N {id: 1}) SET n.flag = @Bool, n.float = @Int, n.decimal = @Decimal, n.when = @Day, n.colour = @Colour,
     n.text = @Colour, n.days = @Days, n.int = @Any RETURN properties(n)",
    "MATCH (n:N {id: 2}) FOREACH (i IN [1, 2] | SET n.int = @Int, n.float = @Any SET n += {}) RETURN properties(n)",
    "MATCH (n:N {id: 2}) FOREACH (i IN [1, 2] | SET n += {decimal: @Int, day: @Day}) RETURN properties(n)",
    "MATCH (n:N {id: 3}) CREATE (n)-[e:next {id: 50, weight: @Float}]->(m:N {id: 51, text: @Text, when: @When, colours: @Colours})
     RETURN properties(e), properties(m)",
    "MATCH (n:N {id: 1}) MERGE (n)-[:tagged {id: 15}]->(t:Tag {id: 5}) ON MATCH SET t.name = @Text RETURN t.name",
    "MATCH (n:Sub) COPY n AS m {id: 52, ints: @Ints} RETURN properties(m)",
];

/// The templates of a sort that hold no other expression, and those that do.
#[rustfmt::skip]
fn templates(sort: &str) -> (&'static [&'static str], &'static [&'static str]) {
    match sort {
        "Bool" => (
            &["n.flag", "$bool", "true", "false", "n:Sub", "n:Tag|Sub", "Reaches(n, n)", "n.day < date()"],
            &[
                "(@Bool AND @Bool)", "(@Bool OR @Bool)", "(@Bool XOR @Bool)", "(NOT @Bool)", "(@Value IS NULL)",
                "(@Value IS NOT NULL)", "(@Int < @Float)", "(@Decimal >= @Int)", "(@Day <= @When)", "(@Colour > @Colour)",
                "(@Colour = @Text)", "(@Same = @Same)", "(@Same <> @Same)", "(@Any = @Value)", "(@Int IN @Ints)",
                "(@Day IN @Days)", "(@Colour IN @Colours)", "(n.decimal > 1.25)", "(n.when < '2021-01-01')",
                "(n.colour <> $colour)", "(n.day = $dayText)", "(@Text STARTS WITH @Text)", "(@Text ENDS WITH @Text)",
                "(@Text CONTAINS @Text)", "(@Text =~ '[A-Z]\\\\w+')", "isNaN(@Float)", "toBoolean(@Int)", "isEmpty(@Ints)",
                "disjoint(@Ints, @Ints)", "any(x# IN @Ints WHERE x# > @Int)", "single(x# IN @Days WHERE x# = @Day)",
                "EXISTS { (n)-[:next]->(m#) WHERE m#.int > @Int }", "(FORALL { (n)-[:tagged]->() } SATISFY @Bool)",
            ],
        ),
        "Int" => (
            &["n.int", "n.id", "n.degree", "n.`odd name`", "$int", "$map.int", "0", "2", "-3"],
            &[
                "(@Int + @Int)", "(@Int - @Int)", "(@Int * @Int)", "(@Int / 2)", "(@Int % -3)", "(- @Int)", "abs(@Int)",
                "sign(@Decimal)", "toInteger(@Decimal)", "size(@Text)", "size(@Colours)", "head(@Ints)", "(@Ints)[@Int]",
                "(@Day).year", "(@When).hour", "(@Map).a", "COUNT { UNWIND @Ints AS x# }",
                "reduce(sum# = 0, x# IN @Ints | sum# + x# * @Int)",
            ],
        ),
        "Float" => (
            &["n.float", "$float", "$map.float", "0.5", "-1.25e2", "pi()", "e()", "(0.0 / 0)"],
            &[
                "(@Float + @Float)", "(@Int * @Float)", "(@Float / @Float)", "(@Float ^ @Int)", "(- @Float)", "ceil(@Float)",
                "floor(@Int)", "round(@Float)", "sqrt(@Float)", "exp(@Int)", "log(@Float)", "log10(@Int)", "sin(@Float)",
                "cos(@Float)", "tan(@Float)", "cot(@Float)", "asin(@Float)", "acos(@Float)", "atan(@Float)",
                "atan2(@Float, @Int)", "degrees(@Float)", "radians(@Int)", "toFloat(@Decimal)",
            ],
        ),
        "Decimal" => (
            &["n.decimal", "$decimal", "$map.decimal", "toDecimal(0.10)", "(n.decimal + 0.25)", "(n.decimal - $float)"],
            &["(@Decimal + @Decimal)", "(@Decimal * @Int)", "round(@Decimal, 1)", "toDecimal(@Int)", "coalesce(n.decimal, @Int)"],
        ),
        "Text" => (
            &["n.text", "$text", "type(n)", "''", "'RED'", "'E'", r#"'\'"\\\n\t`é'"#],
            &[
                "(@Text + @Text)", "(@Text + @Int)", "('on ' + @Day)", "toString(@Colour)", "toString(@Decimal)",
                "toUpper(@Text)", "toLower(@Colour)", "trim(@Text)", "ltrim(@Text)", "rtrim(@Text)", "reverse(@Text)",
                "replace(@Text, 'm', @Text)", "substring(@Text, 1, 2)", "left(@Text, 2)", "right(@Text, 1)",
                "last(split(@Text, 'm'))", "coalesce(@Colour, n.text)", "head(keys(@Map))",
            ],
        ),
        "Day" => (
            &["n.day", "$day", "$map.day", "date('2020-01-01')", "coalesce(n.day, '2024-02-29')"],
            &["date(@When)", "last(@Days)"],
        ),
        "When" => (
            &["n.when", "$when", "datetime('2020-01-01T08:00:00')", "coalesce(n.when, $dayText)"],
            &["datetime(@Day)"],
        ),
        "Colour" => (
            &["n.colour", "coalesce(n.colour, 'GREEN')", "coalesce(n.colour, $colour)"],
            &["head(@Colours)", "CASE WHEN @Bool THEN 'BLUE' ELSE n.colour END"],
        ),
        "Ints" => (
            &["n.ints", "$ints", "[]", "[1, null]", "range(1, n.id)"],
            &[
                "[@Int, @Int]", "(@Ints + @Ints)", "(@Ints + @Int)", "tail(@Ints)", "reverse(@Ints)", "(@Ints)[1..@Int]",
                "interleave(@Ints, @Ints)", "[x# IN @Ints WHERE @Bool | x# + @Int]",
            ],
        ),
        "Days" => (&["n.days", "[n.day, '1999-12-31']"], &["[@Day, @Day]", "tail(@Days)"]),
        "Colours" => (&["n.colours", "[n.colour, 'RED']"], &["[@Colour]", "reverse(@Colours)"]),
        "Map" => (&["{a: 1}", "n {a: n.int, .text}"], &["{a: @Int, `b c`: @Value}"]),
        // Values whose type is known only at run time, and literals to which a parameter beside
        // them gives no type.
        "Any" => (
            &[
                "[1, 'a'][0]", "['1.5', 1][0]", "properties(n)['in' + 't']", "$null", "[$decimal, 1.5][1]",
                "coalesce(n.extra + $null, [$day, 'never'][1])", "CASE WHEN n.flag THEN $when ELSE '2020-01-01' END",
                "[n.decimal, CASE WHEN n.flag THEN 1 ELSE 0.5 END][1]",
            ],
            &["[@Int, @Text][0]", "coalesce(@Int, @Float)"],
        ),
        _ => panic!("there is no sort {sort}"),
    }
}

/// Templates for every sort, which `@This` stands for.
const CHOICES: &[&str] = &[
    "CASE WHEN @Bool THEN @This ELSE @This END",
    "CASE @Same WHEN @Same THEN @This WHEN @Same THEN @This END",
    "CASE $dayText WHEN @Text THEN @This WHEN @Day THEN @This WHEN @When THEN @This END",
    "coalesce(@This, @This)",
    "nullIf(@This, @This)",
    "VALUE { MATCH (n)-[:next]->({id: 3}) RETURN @This }",
];

/// The values of all `$parameters`.
pub fn arguments() -> Vec<(&'static str, Value)> {
    let scalars = [
        ("bool", Value::Bool(true)),
        ("int", Value::Int(3)),
        ("float", Value::Float(1.5)),
        ("decimal", Value::Decimal("1.50".parse().unwrap())),
        ("text", Value::from("Emma")),
        ("day", Value::Date("2024-02-29".parse().unwrap())),
        (
            "when",
            Value::DateTime("2020-01-01T00:00:00".parse().unwrap()),
        ),
    ];
    let map = Value::Map(
        scalars
            .iter()
            .map(|(name, value)| (name.to_string(), value.clone()))
            .collect(),
    );
    let others = [
        ("map", map),
        ("ints", Value::List(vec![Value::Int(7), Value::Int(3)])),
        ("colour", Value::from("BLUE")),
        ("dayText", Value::Untyped("2020-01-01".into())),
        ("null", Value::Null),
    ];
    scalars.into_iter().chain(others).collect()
}

/// The seed in `PLEACH_SEED`, or else as many as `PLEACH_SEEDS` says.
pub fn seeds(default: u64) -> std::ops::Range<u64> {
    let number = |name: &str| {
        let text = std::env::var(name).ok()?;
        Some(text.parse::<u64>().expect("a seed is a number"))
    };
    match number("PLEACH_SEED") {
        Some(seed) => seed..seed + 1,
        None => 0..number("PLEACH_SEEDS").unwrap_or(default),
    }
}

pub fn statement(seed: u64) -> String {
    let template = STATEMENTS[seed as usize % STATEMENTS.len()];
    let mut generator = Generator {
        state: seed,
        names: 0,
    };
    generator.fill(template, "", 3)
}

struct Generator {
    state: u64,
    names: usize,
}

impl Generator {
    /// A linear congruential generator, whose high bits are good enough for this.
    fn below(&mut self, bound: usize) -> usize {
        self.state = self
            .state
            .wrapping_mul(6364136223846793005)
            .wrapping_add(1442695040888963407);
        (self.state >> 33) as usize % bound
    }

    fn pick(&mut self, items: &[&'static str]) -> &'static str {
        items[self.below(items.len())]
    }

    fn expression(&mut self, sort: &str, depth: usize) -> String {
        let (leaves, compounds) = templates(sort);
        let template = match self.below(8) {
            _ if depth == 0 => self.pick(leaves),
            0 | 1 => self.pick(leaves),
            2 => self.pick(CHOICES),
            _ => self.pick(compounds),
        };
        self.fill(template, sort, depth.saturating_sub(1))
    }

    /// `@Value` is of any sort, and all `@Same` of one template are of one.
    fn fill(&mut self, template: &str, this: &str, depth: usize) -> String {
        self.names += 1;
        let template = template.replace('#', &self.names.to_string());
        let same = self.pick(&SORTS);
        let mut pieces = template.split('@');
        let mut text = pieces.next().unwrap().to_owned();
        for piece in pieces {
            let word_length = piece
                .find(|it: char| !it.is_alphabetic())
                .unwrap_or(piece.len());
            let (word, rest) = piece.split_at(word_length);
            let sort = match word {
                "This" => this,
                "Same" => same,
                "Value" => self.pick(&SORTS),
                sort => sort,
            };
            text += &self.expression(sort, depth);
            text += rest;
        }
        text
    }
}
