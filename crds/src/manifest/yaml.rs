//! YAML as kubectl reads it, keeping the line of every field.

use std::collections::{BTreeMap, HashMap};

use saphyr_parser::{Event, Parser, ScalarStyle, StrInput};
use serde_json::{Map, Value};

use super::json;

const MAX_DEPTH: usize = 64;
/// Bounds the bytes that aliases copy in a file, and so what a few nested ones can expand to.
const MAX_ALIAS_BYTES: usize = 16 << 20;

/// A line, and what is wrong there.
type Error = (usize, String);

/// A value and the lines of its parts.
#[derive(Clone)]
pub(super) struct Node {
    pub(super) value: Value,
    pub(super) lines: Lines,
}

/// The line of a value, and those of its members by `.key` or `[index]`.
#[derive(Clone, Default)]
pub(super) struct Lines {
    line: usize,
    members: BTreeMap<String, Lines>,
}

impl Lines {
    /// The line of `field`, or of the nearest thing around it that was written.
    pub(super) fn of(&self, field: &str) -> Option<usize> {
        Some(self.within(field).line).filter(|&line| line > 0)
    }

    pub(super) fn within(&self, field: &str) -> &Self {
        self.descend(&format!(".{field}"))
    }

    fn descend(&self, path: &str) -> &Self {
        // Keys may hold dots, so every boundary is tried.
        let ends = path.match_indices(['.', '[']).map(|(at, _)| at).chain([path.len()]);
        ends.rev()
            .find_map(|end| Some(self.members.get(&path[..end])?.descend(&path[end..])))
            .unwrap_or(self)
    }

    fn depth(&self) -> usize {
        self.members.values().map(|member| member.depth() + 1).max().unwrap_or(0)
    }
}

/// The documents of a file, without the empty ones.
pub(super) fn parse(text: &str) -> Result<Vec<Node>, Error> {
    documents(text).map_err(|(line, cause)| {
        // These look right, and derail a later line too. Text pasted from a web page has the first.
        let hint = text.lines().take(line).zip(1..).find_map(|(text, number)| {
            if text.contains('\u{a0}') {
                return Some(format!("; line {number} has a no-break space"));
            }
            let is_comment = text.trim_start().starts_with("//");
            is_comment.then(|| format!("; line {number} has `//`, but comments start with `#`"))
        });
        (line, cause + &hint.unwrap_or_default())
    })
}

fn documents(text: &str) -> Result<Vec<Node>, Error> {
    let text = json::separate_values(text);
    let masked = json::mask_pairs(&text);
    let mut reader = Reader {
        parser: Parser::new_from_str(masked.as_deref().unwrap_or(&text)),
        has_masked_pairs: masked.is_some(),
        anchors: HashMap::new(),
        copied: 0,
    };
    let mut documents = Vec::new();
    loop {
        match reader.next()? {
            (Event::StreamEnd, _) => return Ok(documents),
            (Event::StreamStart | Event::DocumentStart(_) | Event::DocumentEnd, _) => {}
            (event, line) => {
                documents.extend(Some(reader.node(event, line, 0)?).filter(|n| !n.value.is_null()));
            }
        }
    }
}

struct Reader<'a> {
    parser: Parser<'a, StrInput<'a>>,
    has_masked_pairs: bool,
    anchors: HashMap<usize, Node>,
    copied: usize,
}

impl<'a> Reader<'a> {
    fn next(&mut self) -> Result<(Event<'a>, usize), Error> {
        match self.parser.next_event() {
            Some(Ok((Event::Scalar(text, style, anchor, tag), span))) if self.has_masked_pairs => {
                let text = json::unmask_pairs(&text, style == ScalarStyle::DoubleQuoted);
                Ok((Event::Scalar(text.into(), style, anchor, tag), span.start.line()))
            }
            Some(Ok((event, span))) => Ok((event, span.start.line())),
            Some(Err(e)) => Err((e.marker().line(), format!("invalid YAML: {}", e.info()))),
            None => Ok((Event::StreamEnd, 0)),
        }
    }

    fn node(&mut self, event: Event<'a>, line: usize, depth: usize) -> Result<Node, Error> {
        let too_deep = || Err((line, format!("nested more than {MAX_DEPTH} levels deep")));
        if depth > MAX_DEPTH {
            return too_deep();
        }
        let mut lines = Lines { line, members: BTreeMap::new() };
        let (value, anchor) = match event {
            Event::Scalar(text, style, anchor, tag) => {
                if tag.as_ref().is_some_and(|t| !t.is_yaml_core_schema() || t.suffix == "binary") {
                    return Err((line, "YAML tags are not supported; quote a leading `!`".into()));
                }
                let plain = tag.map_or(style == ScalarStyle::Plain, |tag| tag.suffix != "str");
                (if plain { resolve(&text) } else { Value::String(text.into()) }, anchor)
            }
            Event::SequenceStart(anchor, _) => (self.sequence(&mut lines, depth)?, anchor),
            Event::MappingStart(anchor, _) => (self.mapping(&mut lines, depth)?, anchor),
            Event::Alias(anchor) => {
                let node = self.anchors.get(&anchor).cloned();
                let node = node.ok_or((line, "an alias is inside its own anchor".to_owned()))?;
                self.count_copy(&node, line)?;
                return if depth + node.lines.depth() > MAX_DEPTH { too_deep() } else { Ok(node) };
            }
            _ => return Err((line, "invalid YAML: a value is missing".into())),
        };
        let node = Node { value, lines };
        if anchor != 0 {
            self.count_copy(&node, line)?;
            self.anchors.insert(anchor, node.clone());
        }
        Ok(node)
    }

    fn count_copy(&mut self, node: &Node, line: usize) -> Result<(), Error> {
        self.copied += weight(&node.value);
        if self.copied > MAX_ALIAS_BYTES {
            return Err((line, format!("aliases expand to over {} MiB", MAX_ALIAS_BYTES >> 20)));
        }
        Ok(())
    }

    fn sequence(&mut self, lines: &mut Lines, depth: usize) -> Result<Value, Error> {
        let mut items = Vec::new();
        loop {
            let item = match self.next()? {
                (Event::SequenceEnd, _) => return Ok(Value::Array(items)),
                (event, line) => self.node(event, line, depth + 1)?,
            };
            lines.members.insert(format!("[{}]", items.len()), item.lines);
            items.push(item.value);
        }
    }

    fn mapping(&mut self, lines: &mut Lines, depth: usize) -> Result<Value, Error> {
        let (mut fields, mut merged) = (Map::new(), Vec::new());
        loop {
            let (key, line) = match self.next()? {
                (Event::MappingEnd, _) => break,
                (Event::Scalar(key, ..), line) => (key.into_owned(), line),
                (_, line) => return Err((line, "a key must be text; is this a template?".into())),
            };
            let (event, start) = self.next()?;
            let member = self.node(event, start, depth + 1)?;
            if key == "<<" {
                match member.value {
                    Value::Array(mappings) => merged.extend(mappings),
                    mapping => merged.push(mapping),
                }
            } else if fields.insert(key.clone(), member.value).is_some() {
                let hint = if key == "apiVersion" { "; is a `---` missing?" } else { "" };
                return Err((line, format!("the key `{key}` appears twice{hint}")));
            } else {
                lines.members.insert(format!(".{key}"), Lines { line, ..member.lines });
            }
        }
        for mapping in merged {
            let Value::Object(mapping) = mapping else {
                return Err((lines.line, "`<<` can only merge mappings".into()));
            };
            for (key, value) in mapping {
                fields.entry(key).or_insert(value);
            }
        }
        Ok(Value::Object(fields))
    }
}

/// About how many bytes of memory a value takes.
fn weight(value: &Value) -> usize {
    64 + match value {
        Value::String(text) => text.len(),
        Value::Array(items) => items.iter().map(weight).sum(),
        Value::Object(fields) => fields.iter().map(|(key, value)| key.len() + weight(value)).sum(),
        _ => 0,
    }
}

/// Types an unquoted scalar by YAML 1.1, as Kubernetes does.
fn resolve(text: &str) -> Value {
    match text {
        "" | "~" | "null" | "Null" | "NULL" => Value::Null,
        "true" | "True" | "TRUE" | "yes" | "Yes" | "YES" | "on" | "On" | "ON" | "y" | "Y" => {
            true.into()
        }
        "false" | "False" | "FALSE" | "no" | "No" | "NO" | "off" | "Off" | "OFF" | "n" | "N" => {
            false.into()
        }
        _ => number(text).unwrap_or_else(|| text.into()),
    }
}

fn number(text: &str) -> Option<Value> {
    if !text.starts_with(|c: char| c.is_ascii_digit() || "+-.".contains(c)) {
        return None;
    }
    let digits = text.replace('_', "");
    let integer = [("0x", 16), ("0o", 8), ("0b", 2), ("0", 8), ("", 10)]
        .into_iter()
        .find_map(|(prefix, radix)| i64::from_str_radix(digits.strip_prefix(prefix)?, radix).ok());
    integer.map(Value::from).or_else(|| {
        let float = digits.parse::<f64>().ok().filter(|float| float.is_finite())?;
        Some(if float as i64 as f64 == float { (float as i64).into() } else { float.into() })
    })
}
