// Draws the server's picture, with pan and zoom, the selection, and the state of the token game.

import { $, svg } from "./page.js";

const MARGIN = 14;
const CORNER = [180, 42]; // the room that the buttons in a corner take
const [LEAST_ZOOM, MOST_ZOOM, FITTED_ZOOM] = [0.02, 4, 1.3];

export const arcId = (arc) => `a:${JSON.stringify(arc.key ?? [arc.tail, arc.head])}`;

/** Whether the group, such as `web[2]` or `u[1, …]`, holds the node or group of that name. */
export const holds = (group, name) => name.startsWith(group.endsWith("…]") ? group.slice(0, -2) : `${group}.`);

/** The server has escaped all that came from the model, and the page runs no inline script. */
const marks = (markup) => Object.assign(svg("g"), { innerHTML: markup });

function rectangle([x, y, width, height], grow = 0, more = {}) {
  const [w, h] = [width + 2 * grow, height + 2 * grow];
  return svg("rect", { x: x - w / 2, y: y - h / 2, width: w, height: h, rx: 5, ...more });
}

let serial = 0;

function arcElement(arc) {
  const drawn = marks(arc.svg);
  const grip = svg("path", { class: "grip", d: drawn.firstChild.getAttribute("d") });
  const label = `arc from ${arc.tail.slice(2)} to ${arc.head.slice(2)}`;
  return svg("g", { id: `item-${serial++}`, class: "arc", "data-id": arc.id, role: "img", "aria-label": label }, grip, drawn);
}

/** Its last child is for its tokens or its clock. */
function nodeElement(node) {
  const halo = rectangle(node.box, 4, { class: "halo", rx: node.kind === "place" ? 30 : 7 });
  const attributes = { id: `item-${serial++}`, class: "node", "data-id": node.id, role: "img", "aria-label": `${node.kind} ${node.name}` };
  return svg("g", attributes, halo, marks(node.svg), svg("g", { class: "tokens" }));
}

function tokens([x, y], value) {
  const count = Number(value);
  if (!(count <= 5)) {
    const squeezed = value.length > 4 ? { textLength: 30, lengthAdjust: "spacingAndGlyphs" } : {};
    return [svg("text", { x, y: y + 4, ...squeezed }, value)];
  }
  return Array.from({ length: count }, (_, k) => {
    const turn = (2 * Math.PI * k) / count - (count > 2 ? Math.PI / 2 : 0);
    const away = [0, 0, 5.5, 6.5, 7.5, 8.5][count];
    return svg("circle", { cx: x + away * Math.cos(turn), cy: y + away * Math.sin(turn), r: count > 1 ? 3.3 : 4 });
  });
}

function overlap(a, b) {
  const along = (k) => Math.max((a[k + 2] + b[k + 2]) / 2 - Math.abs(a[k] - b[k]), 0);
  return along(0) * along(1);
}

/** At the corner or side of the node where it covers least of `taken`, which it joins. */
function badge({ box: [x, y, width, height] }, text, taken, kind = "") {
  const size = [6.4 * text.length + 10, 15];
  const [dx, dy] = [(width + size[0]) / 2 + 8, height / 2 + 15];
  const near = taken.filter((box) => overlap(box, [x, y, 4 * dx, 4 * dy]));
  const spots = [[0, -dy], [0, dy], [dx, 13 - dy], [dx, dy - 13], [-dx, 13 - dy], [-dx, dy - 13]];
  const cost = (box) => near.reduce((sum, other) => sum + overlap(box, other), 0);
  const best = spots.map(([a, b]) => [x + a, y + b, ...size]).reduce((a, b) => (cost(b) < cost(a) ? b : a));
  taken.push(best);
  return svg("g", { class: `clock ${kind}` }, rectangle(best, 0, { rx: 7 }), svg("text", { x: best[0], y: best[1] + 3.5 }, text));
}

export class Picture {
  data = { nodes: [], arcs: [], frames: [], box: null };
  items = new Map(); // nodes and arcs by their ids, each with its `element`
  selection = [];
  following = true; // whether the view keeps to the whole net
  onselect = () => {};
  #view = { x: 0, y: 0, zoom: 1 };
  #game = null;
  #size = { width: 0, height: 0 };

  constructor() {
    new ResizeObserver(() => {
      const whole = this.data.box && this.#shows(this.data.box, this.#size);
      this.#size = $("picture").getBoundingClientRect();
      if (this.following || (whole && !this.#shows(this.data.box))) this.fit();
    }).observe($("canvas"));
  }

  get nodes() {
    return this.data.nodes;
  }

  get selected() {
    return this.selection.map((id) => this.items.get(id));
  }

  get zoom() {
    return this.#view.zoom;
  }

  /** What looks as it did keeps its element, since an edit leaves most of a large net alone. */
  show(data) {
    for (const item of this.selected) item?.element.classList.remove("selected");
    const old = new Map([...this.data.arcs, ...this.nodes].map((item) => [item.id + item.svg, item]));
    this.data = data;
    for (const arc of data.arcs) Object.assign(arc, { id: arcId(arc), kind: "arc" });
    const items = [...data.arcs, ...data.nodes];
    for (const item of items) {
      const same = old.get(item.id + item.svg);
      old.delete(item.id + item.svg);
      item.element = same?.element ?? (item.box ? nodeElement(item) : arcElement(item));
      item.element.removeAttribute("transform");
      if (!same) $(item.box ? "nodes" : "arcs").append(item.element);
    }
    const kept = new Set(items.map((item) => item.element));
    for (const element of [...$("arcs").children, ...$("nodes").children]) if (!kept.has(element)) element.remove();
    const frames = data.frames.map(({ group, box: [x, y, width, height] }) =>
      svg("g", { class: "frame" }, rectangle([x, y, width, height]),
        svg("text", { x: x - width / 2 + 2, y: y - height / 2 - 4, "data-fold": group }, `− ${group}`)));
    this.items = new Map(items.map((item) => [item.id, item]));
    $("backdrop").replaceChildren(marks(data.tree ?? ""), ...frames);
    this.play(this.#game);
    this.select(this.selection);
    if (this.following || !data.box) this.fit();
  }

  select(ids) {
    for (const item of this.selected) item?.element.classList.remove("selected");
    this.selection = ids.filter((id) => this.items.has(id));
    for (const item of this.selected) item.element.classList.add("selected");
    $("picture").setAttribute("aria-activedescendant", this.selected[0]?.element.id ?? "");
    this.sketch();
    this.onselect();
  }

  /** Shows a state of the token game, or with null the start as the text gives it. */
  play(game) {
    this.#game = game;
    const feasible = new Map(game?.feasible.map((each) => [each.name, each]));
    const lit = game?.feasible.filter((each) => each.may_fire).map((each) => each.name) ?? [];
    const taken = this.nodes.flatMap((node) => [node.box, node.label]);
    for (const node of this.nodes) {
      const [event, group] = [node.id[0] === "e", node.kind === "group"];
      const value = node.id[0] === "v" ? game?.values[node.name] : undefined;
      const clock = event && feasible.get(node.name);
      const is = (name) => Boolean(name) && (group ? holds(node.name, name) : event && name === node.name);
      node.element.classList.toggle("lit", group ? lit.some(is) : Boolean(clock?.may_fire));
      node.element.classList.toggle("due", is(game?.due));
      const holder = node.element.lastChild;
      if (node.kind === "place") {
        const count = value ?? node.tokens;
        if (holder.count !== count) holder.replaceChildren(...tokens(node.box, count));
        holder.count = count;
      } else if (clock) holder.replaceChildren(badge(node, clock.first, taken));
      else if (value !== undefined) holder.replaceChildren(badge(node, `now ${value}`, taken, "value"));
      else holder.replaceChildren();
    }
    for (const arc of this.data.arcs) {
      arc.element.classList.toggle("fired", Boolean(game?.last) && arc.key?.[2] === game.last && arc.key[0] !== "inhibitors");
    }
  }

  /** What a gesture shows while it lasts: lines through points, and a box. */
  sketch(lines = [], box = null) {
    const bends = this.selected.flatMap((item) => (lines.length ? [] : (item.bends ?? [])));
    $("overlay").replaceChildren(
      ...lines.map((points) => svg("polyline", { points: points.join(" ") })),
      ...bends.map(([cx, cy]) => svg("circle", { cx, cy, r: 4 })),
      ...(box ? [rectangle(box, 0, { rx: 0 })] : []),
    );
  }

  /** The point of the picture under the mouse, or without an event in the middle of the pane. */
  pointAt(event) {
    const { left, top, width, height } = $("picture").getBoundingClientRect();
    const [x, y] = event ? [event.clientX - left, event.clientY - top] : [width / 2, height / 2];
    return [(x - this.#view.x) / this.zoom, (y - this.#view.y) / this.zoom];
  }

  pan(dx, dy) {
    this.#look({ x: this.#view.x + dx, y: this.#view.y + dy, zoom: this.zoom });
  }

  zoomBy(factor, event) {
    const [x, y] = this.pointAt(event);
    const zoom = Math.min(Math.max(this.zoom * factor, LEAST_ZOOM), MOST_ZOOM);
    this.#look({ x: this.#view.x + x * (this.zoom - zoom), y: this.#view.y + y * (this.zoom - zoom), zoom });
  }

  fit(box = this.data.box) {
    if (box) {
      const { width, height } = $("picture").getBoundingClientRect();
      const within = (x, y) => Math.min((width - 2 * x) / box[2], (height - 2 * y) / box[3]);
      const room = Math.max(within(CORNER[0], MARGIN), within(MARGIN, CORNER[1]));
      this.#centre(box, Math.min(Math.max(room, LEAST_ZOOM), FITTED_ZOOM));
    }
    this.following = box === this.data.box;
  }

  /** Brings these nodes into view. With `legibly`, also near enough to be read. */
  reveal(nodes, legibly = false) {
    if (!nodes.length) return;
    const ends = (axis, sign) => nodes.map(({ box }) => box[axis] + sign * (box[axis + 2] / 2 + (legibly ? 70 : 0)));
    const [low, high] = [[0, 1].map((k) => Math.min(...ends(k, -1))), [0, 1].map((k) => Math.max(...ends(k, 1)))];
    const box = [(low[0] + high[0]) / 2, (low[1] + high[1]) / 2, high[0] - low[0], high[1] - low[1]];
    if (legibly && (this.zoom < 0.7 || !this.#shows(box))) this.fit(box);
    else if (!nodes.some((node) => this.#shows(node.box))) this.#centre(nodes[0].box, this.zoom);
  }

  #shows([x, y, w, h], { width, height } = $("picture").getBoundingClientRect()) {
    const [left, top] = [(x - w / 2) * this.zoom + this.#view.x, (y - h / 2) * this.zoom + this.#view.y];
    return left >= 0 && top >= 0 && left + w * this.zoom <= width && top + h * this.zoom <= height;
  }

  #centre([x, y], zoom) {
    const { width, height } = $("picture").getBoundingClientRect();
    this.#look({ x: width / 2 - x * zoom, y: height / 2 - y * zoom, zoom });
  }

  #look(view) {
    this.#view = view;
    this.following = false;
    $("world").setAttribute("transform", `translate(${view.x} ${view.y}) scale(${view.zoom})`);
  }
}
