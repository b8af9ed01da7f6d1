// A graph on a canvas, drawn by Cytoscape.js. The layout is the same each time for the same figures,
// and it starts from the places that nodes already have.

import cytoscape from "cytoscape";
import { button, h, withAttributes } from "./dom";
import { hueOf } from "./homes";
import { darkScheme, pictureStyle } from "./picture-style";
import { truncated } from "./text";

/** A node or, with ends, an edge. */
export interface Figure {
  id: string;
  label: string;
  home: string;
  /** Classes of `pictureStyle`. */
  marks: string[];
  from?: string;
  to?: string;
}

const MAX_LINE_LENGTH = 24;
/** A node is sized by its label. These are in pixels. */
const CHARACTER_WIDTH = 7.2;
const LINE_HEIGHT = 14;
const NODE_PADDING = { x: 26, y: 16 };

const MARGIN = 24;
const ZOOM_STEP = 1.3;
/** A small graph is not blown up to fill the canvas. */
const MAX_FITTED_ZOOM = 1.15;

/** In radians. Turning by this much each time spreads points evenly round a spiral. */
const GOLDEN_ANGLE = 2.4;
/** A graph with more nodes gets a shorter layout, so that the page does not freeze. */
const LARGE_GRAPH = 60;

type Places = Map<string, cytoscape.Position>;

function labelLines(figure: Figure): string[] {
  const lines = figure.label.split("\n").filter((line) => line !== "");
  return lines.map((line) => truncated(line, MAX_LINE_LENGTH));
}

function nodeDefinition(figure: Figure): cytoscape.ElementDefinition {
  const lines = labelLines(figure);
  const longest = Math.max(2, ...lines.map((line) => line.length));
  const data = {
    id: figure.id,
    label: lines.join("\n"),
    hue: hueOf(figure.home),
    width: NODE_PADDING.x + CHARACTER_WIDTH * longest,
    height: NODE_PADDING.y + LINE_HEIGHT * lines.length,
  };
  return { data, classes: figure.marks };
}

function edgeDefinition(figure: Figure, source: string, target: string): cytoscape.ElementDefinition {
  const data = { id: figure.id, source, target, label: labelLines(figure).join("\n"), hue: hueOf(figure.home) };
  return { data, classes: figure.marks };
}

function definitions(figures: Figure[]): cytoscape.ElementDefinition[] {
  const ids = new Set(figures.map((figure) => figure.id));
  const ends = new Set(figures.flatMap((figure) => [figure.from, figure.to]));
  return figures.flatMap((figure) => {
    const { id, marks, from, to } = figure;
    // An edge whose ends are not both there is drawn as a node too.
    if (from === undefined || to === undefined || !ids.has(from) || !ids.has(to)) return [nodeDefinition(figure)];
    if (!ends.has(id)) return [edgeDefinition(figure, from, to)];
    // An edge at which another ends is drawn in two halves, through a node of its own.
    return [
      nodeDefinition({ ...figure, marks: [...marks, "joint"] }),
      edgeDefinition({ ...figure, id: `${id} in`, label: "", marks: [...marks, "tail"] }, from, id),
      edgeDefinition({ ...figure, id: `${id} out`, label: "" }, id, to),
    ];
  });
}

/** Where a new node starts: on a wide spiral round a neighbour that has a place. */
function firstPlace(node: cytoscape.NodeSingular, index: number, places: Places): cytoscape.Position {
  const neighbours = node.neighborhood().nodes();
  const centre = neighbours.map((neighbour) => places.get(neighbour.id())).find(Boolean) ?? { x: 0, y: 0 };
  const angle = index * GOLDEN_ANGLE;
  const radius = 60 * Math.sqrt(index + 1);
  return { x: centre.x + 1.6 * radius * Math.cos(angle), y: centre.y + 0.7 * radius * Math.sin(angle) };
}

export class Picture {
  readonly element: HTMLElement;
  private readonly canvas: HTMLElement;
  private readonly graph: cytoscape.Core;

  /** `onTap` gets the id of a node or an edge. */
  constructor(label: string, onTap?: (id: string) => unknown) {
    this.canvas = withAttributes(h("div.canvas"), { role: "img", "aria-label": label });
    const tools = [
      this.zoomButton("+", "Zoom in", ZOOM_STEP),
      this.zoomButton("−", "Zoom out", 1 / ZOOM_STEP),
      button("Fit", () => this.fit()),
    ];
    this.element = h("div.picture", this.canvas, h("div.tools", tools));
    // A layout needs a size, which the canvas lacks until it is on the page. So the graph starts headless.
    this.graph = cytoscape({
      headless: true,
      styleEnabled: true,
      style: pictureStyle(),
      minZoom: 0.1,
      maxZoom: 3,
      boxSelectionEnabled: false,
      userZoomingEnabled: false,
    });
    this.graph.on("tap", "node, edge", (event) => onTap?.(event.target.id()));
    this.followPage();
  }

  /** Replaces the figures. With `model`, the nodes stand where they do in that picture. */
  show(figures: Figure[], model: Picture = this): void {
    const places: Places = new Map(model.graph.nodes().map((node) => [node.id(), { ...node.position() }]));
    this.graph.batch(() => {
      this.graph.elements().remove();
      this.graph.add(definitions(figures));
    });
    const nodes = this.graph.nodes();
    nodes.positions((node, index) => places.get(node.id()) ?? firstPlace(node, index, places));
    const newNodes = nodes.filter((node) => !places.has(node.id()));
    if (newNodes.nonempty()) this.layOut();
    this.fit();
  }

  private layOut(): void {
    const nodes = this.graph.nodes();
    const layout = this.graph.layout({
      name: "cose",
      animate: false,
      randomize: false,
      numIter: nodes.length > LARGE_GRAPH ? 150 : 1000,
      idealEdgeLength: () => 90,
      nodeRepulsion: () => 60_000,
      nodeOverlap: 30,
      componentSpacing: 50,
    });
    layout.run();
    // Pages are wider than high, so a tall graph is laid on its side.
    const box = nodes.boundingBox();
    if (box.h > box.w) nodes.positions((node) => ({ x: node.position("y") * 1.25, y: node.position("x") * 0.8 }));
  }

  private fit(): void {
    this.graph.resize().fit(undefined, MARGIN);
    if (this.graph.zoom() > MAX_FITTED_ZOOM) this.graph.zoom(MAX_FITTED_ZOOM).center();
  }

  private zoomButton(symbol: string, label: string, factor: number): HTMLElement {
    const zoom = () => {
      const centre = { x: this.canvas.clientWidth / 2, y: this.canvas.clientHeight / 2 };
      this.graph.zoom({ level: this.graph.zoom() * factor, renderedPosition: centre });
    };
    return withAttributes(button(symbol, zoom), { "aria-label": label });
  }

  /** Mounts the graph once the canvas has a size, refits it when that changes, and frees it when it is removed. */
  private followPage(): void {
    const restyle = () => this.graph.style(pictureStyle());
    darkScheme.addEventListener("change", restyle);
    const observer = new ResizeObserver(() => {
      if (this.canvas.clientWidth > 0 && !this.graph.container()) this.graph.mount(this.canvas);
      const hasLeftPage = this.graph.container() && !this.canvas.isConnected;
      if (!hasLeftPage) {
        this.fit();
        return;
      }
      darkScheme.removeEventListener("change", restyle);
      observer.disconnect();
      this.graph.destroy();
    });
    observer.observe(this.canvas);
  }
}
