// How a picture draws its figures. A canvas knows nothing of the page's style sheet, so the colours
// are read from that, and the style is made anew when the colour scheme changes.

import type cytoscape from "cytoscape";

export const darkScheme = matchMedia("(prefers-color-scheme: dark)");

type Coloured = { data(name: string): number };

function pageColour(name: string): string {
  return getComputedStyle(document.body).getPropertyValue(`--${name}`).trim();
}

/** The colour of a figure's home, with a lightness in percent for each scheme. */
function tint(lightness: { light: number; dark: number }): (figure: Coloured) => string {
  return (figure) => `hsl(${figure.data("hue")}, 50%, ${darkScheme.matches ? lightness.dark : lightness.light}%)`;
}

const fillColour = tint({ light: 89, dark: 22 });
const borderColour = tint({ light: 38, dark: 60 });
const lineColour = tint({ light: 42, dark: 60 });
const stripeColour = tint({ light: 74, dark: 36 });

/** A tile of diagonal stripes, as the address of an image. */
function stripes(node: Coloured): string {
  const path = `<path d="M-3 3l6-6M0 12L12 0M9 15l6-6" stroke="${stripeColour(node)}" stroke-width="3.5"/>`;
  const image = `<svg xmlns="http://www.w3.org/2000/svg" width="12" height="12">${path}</svg>`;
  return `data:image/svg+xml,${encodeURIComponent(image)}`;
}

function baseRules() {
  const text = {
    label: "data(label)",
    color: pageColour("text"),
    "font-family": "system-ui, sans-serif",
    "text-wrap": "wrap",
  };
  const node = {
    ...text,
    "font-size": 13,
    shape: "round-rectangle",
    width: "data(width)",
    height: "data(height)",
    "text-valign": "center",
    "border-width": 1.5,
    "background-color": fillColour,
    "border-color": borderColour,
  };
  const edge = {
    ...text,
    "font-size": 12,
    width: 2,
    "curve-style": "bezier",
    "target-arrow-shape": "triangle",
    "line-color": lineColour,
    "target-arrow-color": lineColour,
    "text-background-color": pageColour("card"),
    "text-background-opacity": 1,
    "text-background-padding": "2px",
  };
  return [
    { selector: "node", style: node },
    { selector: "edge", style: edge },
  ];
}

/** The mark of a change is also the name of its colour on the page. */
function changeRules(mark: string, line: "solid" | "dashed") {
  const colour = pageColour(mark);
  return [
    { selector: `node.${mark}`, style: { "border-color": colour, "border-width": 4, "border-style": line } },
    {
      selector: `edge.${mark}`,
      style: { "line-color": colour, "target-arrow-color": colour, width: 3.5, "line-style": line },
    },
  ];
}

/** Later rules count for more than earlier ones. */
export function pictureStyle(): cytoscape.StylesheetJson {
  return [
    ...baseRules(),
    { selector: ".reference", style: { "background-image": stripes, "background-repeat": "repeat" } },
    { selector: "node.relation", style: { shape: "hexagon" } },
    { selector: "edge.role", style: { "target-arrow-shape": "circle" } },
    { selector: "edge.containment", style: { "source-arrow-shape": "diamond", "source-arrow-color": lineColour } },
    { selector: "edge.extends", style: { "target-arrow-fill": "hollow", "line-style": "dashed", "arrow-scale": 1.4 } },
    { selector: "edge.tail", style: { "target-arrow-shape": "none" } },
    {
      selector: "node.joint",
      style: { "background-color": pageColour("card"), "border-style": "dotted", "font-size": 12 },
    },
    {
      selector: "node.boundary",
      style: { "border-width": 6, "border-style": "double", "border-color": pageColour("text") },
    },
    ...changeRules("created", "solid"),
    ...changeRules("updated", "solid"),
    ...changeRules("deleted", "dashed"),
    { selector: ".absent", style: { visibility: "hidden" } },
    {
      selector: ":selected",
      style: { "underlay-color": pageColour("accent"), "underlay-opacity": 0.3, "underlay-padding": 6 },
    },
  ] as cytoscape.StylesheetJson;
}
