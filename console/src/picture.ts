import cytoscape from "cytoscape";
import { button, cut, h, withAttributes } from "./dom";
import { hueOf } from "./homes";

/** A node or, with ends, an edge. `marks` are classes of the style below. */
export interface Figure {
  id: string;
  label: string;
  home: string;
  marks: string[];
  from?: string;
  to?: string;
}

const isDark = () => matchMedia("(prefers-color-scheme: dark)").matches;

function style(): cytoscape.StylesheetJson {
  const colour = (name: string) => getComputedStyle(document.body).getPropertyValue(`--${name}`).trim();
  const tint = (light: number, dark: number) => (it: { data(name: string): number }) =>
    `hsl(${it.data("hue")}, 50%, ${isDark() ? dark : light}%)`;
  const stripes = (it: cytoscape.NodeSingular) => {
    const lines = `<path d="M-3 3l6-6M0 12L12 0M9 15l6-6" stroke="${tint(74, 36)(it)}" stroke-width="3.5"/>`;
    return `data:image/svg+xml,${encodeURIComponent(`<svg xmlns="http://www.w3.org/2000/svg" width="12" height="12">${lines}</svg>`)}`;
  };
  const marked = (name: string, line: "solid" | "dashed" = "solid") => [
    { selector: `node.${name}`, style: { "border-color": colour(name), "border-width": 4, "border-style": line } },
    {
      selector: `edge.${name}`,
      style: { "line-color": colour(name), "target-arrow-color": colour(name), width: 3.5, "line-style": line },
    },
  ];
  const text = {
    label: "data(label)",
    color: colour("text"),
    "font-size": 13,
    "font-family": "system-ui, sans-serif",
    "text-wrap": "wrap",
  };
  const box = {
    shape: "round-rectangle",
    width: "data(width)",
    height: "data(height)",
    "text-valign": "center",
    "border-width": 1.5,
  };
  const line = {
    width: 2,
    "curve-style": "bezier",
    "target-arrow-shape": "triangle",
    "line-color": tint(42, 60),
    "target-arrow-color": tint(42, 60),
  };
  return [
    { selector: "node", style: { ...text, ...box, "background-color": tint(89, 22), "border-color": tint(38, 60) } },
    {
      selector: "edge",
      style: {
        ...text,
        ...line,
        "font-size": 12,
        "text-background-color": colour("card"),
        "text-background-opacity": 1,
        "text-background-padding": "2px",
      },
    },
    { selector: ".reference", style: { "background-image": stripes, "background-repeat": "repeat" } },
    { selector: "node.relation", style: { shape: "hexagon" } },
    { selector: "edge.role", style: { "target-arrow-shape": "circle" } },
    { selector: "edge.containment", style: { "source-arrow-shape": "diamond", "source-arrow-color": tint(42, 60) } },
    { selector: "edge.extends", style: { "target-arrow-fill": "hollow", "line-style": "dashed", "arrow-scale": 1.4 } },
    { selector: "edge.tail", style: { "target-arrow-shape": "none" } },
    {
      selector: "node.joint",
      style: { "background-color": colour("card"), "border-style": "dotted", "font-size": 12 },
    },
    {
      selector: "node.boundary",
      style: { "border-width": 6, "border-style": "double", "border-color": colour("text") },
    },
    ...marked("created"),
    ...marked("updated"),
    ...marked("deleted", "dashed"),
    { selector: ".absent", style: { visibility: "hidden" } },
    {
      selector: ":selected",
      style: { "underlay-color": colour("accent"), "underlay-opacity": 0.3, "underlay-padding": 6 },
    },
  ] as cytoscape.StylesheetJson;
}

/** An edge at which another ends is drawn through a node of its own. */
function definitions(figures: Figure[]): cytoscape.ElementDefinition[] {
  const [known, ends] = [new Set(figures.map((it) => it.id)), new Set(figures.flatMap((it) => [it.from, it.to]))];
  return figures.flatMap(({ id, label: whole, home, marks, from, to }): cytoscape.ElementDefinition[] => {
    const lines = whole
      .split("\n")
      .filter(Boolean)
      .map((line) => cut(line, 24));
    const [label, hue] = [lines.join("\n"), hueOf(home)];
    const size = { width: 26 + 7.2 * Math.max(2, ...lines.map((line) => line.length)), height: 16 + 14 * lines.length };
    const node = (...more: string[]) => ({ data: { id, label, hue, ...size }, classes: [...marks, ...more] });
    const edge = (own: string, source: string, target: string, text: string, ...more: string[]) => ({
      data: { id: own, source, target, label: text, hue },
      classes: [...marks, ...more],
    });
    if (from === undefined || to === undefined || !known.has(from) || !known.has(to)) return [node()];
    return ends.has(id)
      ? [node("joint"), edge(`${id} in`, from, id, "", "tail"), edge(`${id} out`, id, to, "")]
      : [edge(id, from, to, label)];
  });
}

/** A graph on a canvas. */
export class Picture {
  readonly element: HTMLElement;
  private readonly graph: cytoscape.Core;

  constructor(label: string, chosen?: (id: string) => unknown) {
    const canvas = withAttributes(h("div.canvas"), { role: "img", "aria-label": label });
    const zoom = (factor: number) => () =>
      this.graph.zoom({
        level: this.graph.zoom() * factor,
        renderedPosition: { x: canvas.clientWidth / 2, y: canvas.clientHeight / 2 },
      });
    const tool = (text: string, name: string, action: () => unknown) =>
      withAttributes(button(text, action), { "aria-label": name });
    this.element = h(
      "div.picture",
      canvas,
      h(
        "div.tools",
        tool("+", "Zoom in", zoom(1.3)),
        tool("−", "Zoom out", zoom(1 / 1.3)),
        button("Fit", () => this.fit()),
      ),
    );
    // A layout needs a size, which the canvas lacks until it is on the page.
    this.graph = cytoscape({
      headless: true,
      styleEnabled: true,
      style: style(),
      minZoom: 0.1,
      maxZoom: 3,
      boxSelectionEnabled: false,
      userZoomingEnabled: false,
    });
    this.graph.on("tap", "node, edge", (event) => chosen?.(event.target.id()));
    const scheme = matchMedia("(prefers-color-scheme: dark)");
    const restyle = () => this.graph.style(style());
    scheme.addEventListener("change", restyle);
    const watcher = new ResizeObserver(() => {
      if (canvas.clientWidth > 0 && !this.graph.container()) this.graph.mount(canvas);
      if (canvas.isConnected || !this.graph.container()) return this.fit();
      // It has left the page for good.
      scheme.removeEventListener("change", restyle);
      watcher.disconnect();
      this.graph.destroy();
    });
    watcher.observe(canvas);
  }

  fit(): void {
    this.graph.resize().fit(undefined, 24);
    if (this.graph.zoom() > 1.15) this.graph.zoom(1.15).center();
  }

  /** What was there keeps its place. With `like`, everything stands where it does in that picture. */
  show(figures: Figure[], like?: Picture): this {
    const source = (like ?? this).graph;
    const places = new Map(source.nodes().map((node) => [node.id(), { ...node.position() }]));
    this.graph.batch(() => {
      this.graph.elements().remove();
      this.graph.add(definitions(figures));
    });
    const [nodes, fresh] = [this.graph.nodes(), this.graph.nodes().filter((node) => !places.has(node.id()))];
    nodes.positions((node, at) => {
      const near = node
        .neighborhood()
        .nodes()
        .map((it) => places.get(it.id()))
        .find(Boolean) ?? { x: 0, y: 0 };
      const [angle, radius] = [at * 2.4, 60 * Math.sqrt(at + 1)];
      return (
        places.get(node.id()) ?? {
          x: near.x + 1.6 * radius * Math.cos(angle),
          y: near.y + 0.7 * radius * Math.sin(angle),
        }
      );
    });
    if (fresh.nonempty()) {
      const forces = { idealEdgeLength: () => 90, nodeRepulsion: () => 60_000, nodeOverlap: 30, componentSpacing: 50 };
      this.graph
        .layout({ name: "cose", animate: false, randomize: false, numIter: nodes.length > 60 ? 150 : 1000, ...forces })
        .run();
      const { w, h: height } = nodes.boundingBox();
      // Pages are wider than high.
      if (height > w) nodes.positions((node) => ({ x: node.position("y") * 1.25, y: node.position("x") * 0.8 }));
    }
    this.fit();
    return this;
  }
}
