//! Draws a chart of rows that suit one: bars for a few named things, and a line for many days.

use std::collections::HashSet;

use plotters::{coord::Shift, prelude::*};
use serde_json::Value;

const MAX_BARS: usize = 30;
const MAX_POINTS: usize = 400;
/// With more days than this, they are joined by a line.
const MAX_DAYS_AS_BARS: usize = 40;
const MAX_LABEL_CHARS: usize = 22;
/// The approximate width of one letter of a label, in pixels.
const LETTER_WIDTH: u32 = 7;
// Both colours can be read on a light page and on a dark one.
const ACCENT: RGBColor = RGBColor(0x2a, 0x9d, 0x8f);
const INK: RGBColor = RGBColor(0x7d, 0x85, 0x8c);

type DrawResult = Result<(), Box<dyn std::error::Error>>;

pub struct Chart {
    /// The title names the two columns, as in "total by country".
    pub title: String,
    points: Vec<(String, f64)>,
    is_over_time: bool,
}

fn number(value: &Value) -> Option<f64> {
    value.as_f64().or_else(|| value.as_str()?.parse().ok()).filter(|number| number.abs() < 1e18)
}

/// Returns whether the label is a year, or a date that starts with one.
fn is_time(label: &str) -> bool {
    label.get(..4).and_then(|year| year.parse().ok()).is_some_and(|year| (1900..2200).contains(&year))
        && label[4..].chars().next().is_none_or(|next| next == '-')
}

impl Chart {
    /// Charts the last column of numbers against the first column that tells the rows apart. Returns `None`
    /// if the rows suit no chart.
    pub fn of(columns: &[String], rows: &[Vec<Value>]) -> Option<Self> {
        if !(2..=MAX_POINTS).contains(&rows.len())
            || columns.len() > 4
            || rows.iter().any(|row| row.len() != columns.len())
        {
            return None;
        }
        let is_id = |place: usize| {
            columns[place].eq_ignore_ascii_case("id")
                || ["_id", "Id", "_ID"].iter().any(|ending| columns[place].ends_with(ending))
        };
        let is_numbers =
            |place: usize| rows.iter().all(|row| row[place].is_null() || number(&row[place]).is_some());
        let label = |cell: &Value| {
            cell.as_str().map_or_else(|| cell.to_string(), |text| text.replace(char::is_control, " "))
        };
        let tells_apart = |place: usize| {
            let labels: HashSet<_> = rows.iter().map(|row| label(&row[place])).collect();
            labels.len() == rows.len()
        };
        let measure = (1..columns.len()).rfind(|&place| {
            is_numbers(place) && !is_id(place) && rows.iter().any(|row| !row[place].is_null())
        })?;
        let names = (0..measure).find(|&place| !is_id(place) && tells_apart(place))?;
        let mut points: Vec<_> =
            rows.iter().map(|row| (label(&row[names]), number(&row[measure]).unwrap_or(0.0))).collect();
        let is_over_time = points.iter().all(|(label, _)| is_time(label));
        if is_over_time {
            let at_midnight = points.iter().all(|(label, _)| label.contains(" 00:00:00"));
            if at_midnight {
                for (label, _) in &mut points {
                    label.truncate(label.find(' ').unwrap_or(label.len()));
                }
            }
            points.sort_by(|a, b| a.0.cmp(&b.0));
        }
        let title = format!("{} by {}", columns[measure], columns[names]).replace('_', " ");
        (is_over_time || points.len() <= MAX_BARS).then_some(Self { title, points, is_over_time })
    }

    pub fn svg(&self, width: u32) -> Option<String> {
        let mut svg = String::new();
        let height = if self.is_over_time { 240 } else { 40 + 26 * self.points.len() as u32 };
        let area = SVGBackend::with_string(&mut svg, (width, height)).into_drawing_area();
        let drawn =
            if self.is_over_time { self.draw_over_time(&area, width) } else { self.draw_bars(&area, width) };
        let presented = area.present();
        if drawn.is_err() || presented.is_err() {
            return None;
        }
        drop(area);
        Some(svg)
    }

    /// Returns the range of the value axis. It always includes zero, or the bars would mislead.
    fn range(&self) -> std::ops::Range<f64> {
        let values = || self.points.iter().map(|&(_, value)| value * 1.05);
        let low = values().fold(0.0, f64::min);
        let high = values().fold(0.0, f64::max);
        if high - low < 1e-12 { low..low + 1.0 } else { low..high }
    }

    fn label(&self, place: usize) -> String {
        match self.points.get(place) {
            Some((label, _)) if label.chars().count() > MAX_LABEL_CHARS => {
                format!("{label:.0$}…", MAX_LABEL_CHARS - 1)
            }
            found => found.map(|(label, _)| label.clone()).unwrap_or_default(),
        }
    }

    /// Returns the range of the label axis, on which each label lies at a whole number.
    fn places(&self) -> std::ops::Range<f64> {
        -0.5..self.points.len() as f64 - 0.5
    }

    fn label_at(&self, place: f64) -> String {
        if place.fract() == 0.0 && place >= 0.0 { self.label(place as usize) } else { String::new() }
    }

    fn widest_label(&self) -> u32 {
        let lengths = (0..self.points.len()).map(|place| self.label(place).chars().count() as u32);
        lengths.max().unwrap_or(0) * LETTER_WIDTH + 14
    }

    fn draw_bars(&self, area: &DrawingArea<SVGBackend, Shift>, width: u32) -> DrawResult {
        let last = (self.points.len() - 1) as f64;
        let mut chart = ChartBuilder::on(area)
            .margin_right(24)
            .x_label_area_size(26)
            .y_label_area_size(self.widest_label())
            .build_cartesian_2d(self.range(), self.places())?;
        let name = |place: &f64| self.label_at(last - place);
        let amount = |value: &f64| short(*value);
        style(&mut chart.configure_mesh())
            .disable_y_mesh()
            .x_labels(width as usize / 110)
            .y_labels(self.points.len() + 1)
            .x_label_formatter(&amount)
            .y_label_formatter(&name)
            .draw()?;
        let bar = |(place, (_, value)): (usize, &(String, f64))| {
            Rectangle::new(
                [(0.0, last - place as f64 - 0.34), (*value, last - place as f64 + 0.34)],
                ACCENT.filled(),
            )
        };
        chart.draw_series(self.points.iter().enumerate().map(bar))?;
        Ok(())
    }

    fn draw_over_time(&self, area: &DrawingArea<SVGBackend, Shift>, width: u32) -> DrawResult {
        let mut chart = ChartBuilder::on(area)
            .margin_top(10)
            .margin_right(self.widest_label() / 2)
            .x_label_area_size(26)
            .y_label_area_size(56)
            .build_cartesian_2d(self.places(), self.range())?;
        let name = |place: &f64| self.label_at(*place);
        let amount = |value: &f64| short(*value);
        let labels = ((width - 56) / (self.widest_label() + 10)) as usize;
        style(&mut chart.configure_mesh())
            .disable_x_mesh()
            .x_labels(labels.clamp(2, self.points.len() + 1))
            .y_labels(6)
            .x_label_formatter(&name)
            .y_label_formatter(&amount)
            .draw()?;
        let points = self.points.iter().enumerate().map(|(place, &(_, value))| (place as f64, value));
        if self.points.len() > MAX_DAYS_AS_BARS {
            chart.draw_series(LineSeries::new(points, ACCENT.stroke_width(2)))?;
        } else {
            chart.draw_series(points.map(|(place, value)| {
                Rectangle::new([(place - 0.36, 0.0), (place + 0.36, value)], ACCENT.filled())
            }))?;
        }
        Ok(())
    }
}

type Axis = plotters::coord::types::RangedCoordf64;
type Mesh<'a, 'b, 's> = plotters::chart::MeshStyle<'a, 'b, Axis, Axis, SVGBackend<'s>>;

fn style<'m, 'a, 'b, 's>(mesh: &'m mut Mesh<'a, 'b, 's>) -> &'m mut Mesh<'a, 'b, 's> {
    mesh.max_light_lines(0)
        .bold_line_style(INK.mix(0.2))
        .axis_style(TRANSPARENT)
        .label_style(("sans-serif", 15).into_font().color(&INK))
}

fn short(value: f64) -> String {
    let (scaled, unit) = [(1e9, "B"), (1e6, "M"), (1e3, "k")]
        .into_iter()
        .find(|(size, _)| value.abs() >= *size)
        .map_or((value, ""), |(size, unit)| (value / size, unit));
    format!("{}{unit}", format!("{scaled:.6}").trim_end_matches('0').trim_end_matches('.'))
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn chart(columns: &str, rows: Value) -> Option<Chart> {
        Chart::of(
            &columns.split(' ').map(Into::into).collect::<Vec<_>>(),
            &serde_json::from_value::<Vec<_>>(rows).unwrap(),
        )
    }

    #[test]
    fn only_rows_that_suit_a_chart_get_one_and_labels_stay_text() {
        let bars = chart("id name total", json!([[1, "<script>", "1.50"], [2, "Bo", null]])).unwrap();
        let svg = bars.svg(400).unwrap();
        assert!(
            bars.title == "total by name"
                && svg.contains("&lt;script&gt;")
                && svg.contains("Bo")
                && !svg.contains("<script"),
            "{svg}"
        );
        let days =
            chart("day n", json!([["2026-02-01 00:00:00+00", 0], ["2026-01-01 00:00:00+00", 0]])).unwrap();
        assert!(days.is_over_time && days.points[0].0 == "2026-01-01" && days.svg(240).is_some());
        for (columns, rows) in [
            ("n", json!([[1], [2]])),
            ("a b", json!([["x", 1]])),
            ("name user_id", json!([["a", 1], ["b", 2]])),
            ("a b", json!([["x", 1], ["x", 2]])),
            ("a b", json!([[], []])),
        ] {
            assert!(chart(columns, rows.clone()).is_none(), "{rows}");
        }
    }
}
