// The mouse and the keys in the picture. What changes the net goes to the server as a gesture.

import { $, toast } from "./page.js";

const GRID = 10;
const DRAG = 4; // pixels, below which a press is a click
const KEYS = { s: "select", p: "place", t: "timed", i: "immediate", a: "arc", h: "inhibitor" };
const WAYS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };

const snapped = (point) => point.map((x) => Math.round(x / GRID) * GRID);
const plus = (a, b, times = 1) => [a[0] + times * b[0], a[1] + times * b[1]];
const distance = (a, b) => Math.hypot(a[0] - b[0], a[1] - b[1]);
const centre = (node) => node.box.slice(0, 2);
const isNode = (item) => Boolean(item?.box);

export class Tools {
  tool = "select";
  tail = null; // the id of the node at which an arc has begun
  #drag = null;
  #lastClick = {};

  /** `app` has the picture, and does what reaches beyond it. */
  constructor(app) {
    this.app = app;
    this.picture = app.picture;
    const element = $("picture");
    element.onpointerdown = (event) => this.#press(event);
    element.onpointermove = (event) => this.#move(event);
    element.onpointerup = (event) => this.#release(event);
    element.onpointercancel = () => this.#cancel();
    element.addEventListener("keydown", (event) => this.#key(event) !== false && event.preventDefault());
    element.addEventListener("wheel", (event) => {
      event.preventDefault();
      const pixels = event.deltaY * (event.deltaMode ? 30 : 1);
      this.picture.zoomBy(Math.exp(-Math.max(-60, Math.min(pixels * (event.ctrlKey ? 4 : 1), 60)) / 350), event);
    }, { passive: false });
    for (const each of $("tools").children) {
      each.onclick = () => {
        this.choose(each.dataset.tool);
        element.focus();
      };
    }
    $("zoom-in").onclick = () => this.picture.zoomBy(1.3);
    $("zoom-out").onclick = () => this.picture.zoomBy(1 / 1.3);
    $("fit").onclick = () => this.picture.fit();
  }

  get #adding() {
    return ["place", "timed", "immediate"].includes(this.tool);
  }

  get #joining() {
    return ["arc", "inhibitor"].includes(this.tool);
  }

  choose(tool) {
    if (tool !== "select" && this.picture.data.tree) return toast("A tree is edited in the text. Show net gives its net.");
    Object.assign(this, { tool, tail: null });
    $("picture").dataset.tool = tool;
    for (const each of $("tools").children) each.ariaPressed = each.dataset.tool === tool;
    this.picture.select(tool === "select" || !$("picture").matches(":focus") ? [] : this.picture.selection);
  }

  remove() {
    const [nodes, arcs] = [this.picture.selected.filter(isNode), this.picture.selected.filter((x) => x.key)];
    if (nodes.length || arcs.length) this.app.gesture("delete", { nodes: nodes.map((x) => x.id), arcs: arcs.map((x) => x.key) });
    $("picture").focus();
  }

  #itemAt(event) {
    const element = document.elementFromPoint(event.clientX, event.clientY)?.closest("[data-id]");
    return this.picture.items.get(element?.dataset.id);
  }

  #press(event) {
    if (event.button > 1) return;
    $("picture").focus({ focusVisible: false }); // first, so that a field is applied to its own node
    $("picture").setPointerCapture(event.pointerId);
    const item = event.button ? undefined : this.#itemAt(event);
    const from = this.picture.pointAt(event);
    let kind = event.shiftKey ? "box" : "pan";
    if (isNode(item)) kind = this.#joining ? "join" : "move";
    else if (item?.key && this.tool === "select") kind = "bend";
    this.#drag = { kind, item, from, start: event, last: event, target: event.target, moved: false };
  }

  #move(event) {
    const { picture } = this;
    const [drag, point] = [this.#drag, picture.pointAt(event)];
    if (!drag) return this.#sketchArc(this.tail, point);
    drag.moved ||= Math.hypot(event.clientX - drag.start.clientX, event.clientY - drag.start.clientY) > DRAG;
    if (!drag.moved) return;
    if (drag.kind === "pan") picture.pan(event.clientX - drag.last.clientX, event.clientY - drag.last.clientY);
    if (drag.kind === "join") this.#sketchArc(drag.item.id, point);
    if (drag.kind === "bend") picture.sketch([this.#bent(drag, point)]);
    if (drag.kind === "box") picture.sketch([], this.#box(drag.from, point));
    if (drag.kind === "move") {
      if (!picture.selection.includes(drag.item.id)) this.app.visit([drag.item]);
      this.#preview(this.#shift(drag, point));
    }
    drag.last = event;
  }

  #release(event) {
    const { picture, app } = this;
    const [drag, point] = [this.#drag, picture.pointAt(event)];
    this.#drag = null;
    if (!drag) return;
    if (!drag.moved) return event.button ? undefined : this.#click(drag, event);
    if (drag.kind === "move") return this.#moveBy(this.#shift(drag, point));
    picture.sketch();
    if (drag.kind === "bend") app.gesture("bend", { arc: drag.item.key, points: this.#bent(drag, point).slice(1, -1) });
    if (drag.kind === "join") {
      this.tail = drag.item.id;
      const head = this.#itemAt(event);
      if (head?.id !== this.tail) this.#join(head);
    }
    if (drag.kind === "box") {
      const [x, y, width, height] = this.#box(drag.from, point);
      const inside = ({ box }) => Math.abs(box[0] - x) < width / 2 && Math.abs(box[1] - y) < height / 2;
      picture.select(picture.nodes.filter(inside).map((node) => node.id));
    }
  }

  #cancel() {
    this.#drag = null;
    this.#preview([0, 0], false);
  }

  #click({ item, from, target }, event) {
    const { picture, app } = this;
    const twice = item && this.#lastClick.id === item.id && event.timeStamp - this.#lastClick.time < 400;
    this.#lastClick = { id: item?.id, time: event.timeStamp };
    if (picture.data.tree) return app.visitName(target.closest("text")?.textContent);
    if (target.dataset.fold) return app.fold(target.dataset.fold, false);
    if (this.#joining) return this.#join(item);
    if (this.#adding && !isNode(item)) return app.gesture("add", { kind: this.tool, at: snapped(from) });
    if (!item) return picture.select([]);
    if (event.shiftKey) {
      const others = picture.selection.filter((id) => id !== item.id);
      return picture.select(others.length < picture.selection.length ? others : [...others, item.id]);
    }
    if (app.game.running && item.id[0] === "e") return app.game.fire(item.name);
    app.visit([item]);
    if (twice) this.#enter(item);
  }

  #enter(item) {
    if (item.kind === "group") this.app.fold(item.name, true);
    else if (!this.app.inspector.focus()) this.app.text.editor.focus();
  }

  /** Begins an arc at this node, or ends one there. */
  #join(item) {
    const { tail } = this;
    this.tail = isNode(item) && !tail ? item.id : null;
    this.picture.select(isNode(item) && (this.tail || $("picture").matches(":focus-visible")) ? [item.id] : []);
    if (isNode(item) && tail && tail !== item.id) {
      this.app.gesture("connect", { tail, head: item.id, inhibitor: this.tool === "inhibitor" });
    }
  }

  #sketchArc(tail, point) {
    const node = this.picture.items.get(tail);
    if (node) this.picture.sketch([[centre(node), point]]);
  }

  #shift({ item, from }, point) {
    return plus(snapped(plus(centre(item), plus(point, from, -1))), centre(item), -1);
  }

  #box(a, b) {
    return [(a[0] + b[0]) / 2, (a[1] + b[1]) / 2, Math.abs(a[0] - b[0]), Math.abs(a[1] - b[1])];
  }

  /** The arc from end to end, with the bend that was taken moved, or with a new one. */
  #bent({ item, from }, point) {
    const [tail, head] = [item.tail, item.head].map((id) => centre(this.picture.items.get(id)));
    const line = [tail, ...item.bends, head];
    const taken = item.bends.findIndex((bend) => distance(bend, from) < 14);
    const detours = line.slice(1).map((end, i) => distance(line[i], from) + distance(from, end) - distance(line[i], end));
    line.splice(1 + (taken < 0 ? detours.indexOf(Math.min(...detours)) : taken), taken < 0 ? 0 : 1, snapped(point));
    return line;
  }

  #preview(by, moving = true) {
    const { picture } = this;
    const moved = new Set(moving ? picture.selection : []);
    const at = (id) => plus(centre(picture.items.get(id)), by, moved.has(id));
    for (const node of picture.selected.filter(isNode)) node.element.setAttribute("transform", `translate(${by})`);
    const arcs = picture.data.arcs.filter((arc) => arc.element.classList.toggle("moving", moved.has(arc.tail) || moved.has(arc.head)));
    picture.sketch(arcs.map(({ tail, head, bends }) => [
      at(tail), ...bends.map((bend) => plus(bend, by, moved.has(tail) && moved.has(head))), at(head),
    ]));
  }

  #moveBy(by) {
    const nodes = this.picture.selected.filter(isNode).map((node) => node.id);
    if (nodes.length) return this.app.gesture("move", { nodes, by }).finally(() => this.#drag || this.#preview([0, 0], false));
  }

  /** Returns false for a key that is not the picture's. */
  #key(event) {
    const { picture, app } = this;
    const [key, [item]] = [event.key, picture.selected];
    if (event.ctrlKey || event.metaKey || event.altKey) {
      return key === "a" && !event.altKey && picture.select(picture.nodes.map((node) => node.id));
    }
    if (key in WAYS && !picture.nodes.length) return picture.pan(...plus([0, 0], WAYS[key], -60));
    if (key in WAYS) return event.shiftKey ? this.#moveBy(plus([0, 0], WAYS[key], GRID)) : this.#walk(item, WAYS[key]);
    if (key.toLowerCase() in KEYS) return this.choose(KEYS[key.toLowerCase()]);
    switch (key) {
      case "Escape":
        this.#cancel();
        return this.choose("select");
      case "Enter":
      case " ":
        if (this.#adding) return app.gesture("add", { kind: this.tool, at: this.#freeSpot(item) });
        if (this.#joining) return this.#join(item);
        if (app.game.running && item?.id[0] === "e") return app.game.fire(item.name);
        return item && this.#enter(item);
      case "Delete":
      case "Backspace":
        return this.remove();
      case "e":
        return this.#nextArc(item);
      case "+":
      case "=":
        return picture.zoomBy(1.3);
      case "-":
        return picture.zoomBy(1 / 1.3);
      case "0":
        return picture.fit();
      case ".":
        return app.game.fire();
      case ",":
        return app.game.back();
      default:
        return false;
    }
  }

  /** To the nearest node that way, and rather straight ahead than aside. */
  #walk(item, way) {
    const { picture } = this;
    const here = isNode(item) ? item : picture.items.get(item?.tail);
    const cost = (node) => {
      if (!here) return distance(centre(node), picture.pointAt());
      const [dx, dy] = plus(centre(node), centre(here), -1);
      const ahead = dx * way[0] + dy * way[1];
      return ahead > 1 ? ahead + 2 * Math.abs(dx * way[1] + dy * way[0]) : Infinity;
    };
    const next = picture.nodes.reduce((best, node) => (cost(node) < cost(best) ? node : best));
    if (cost(next) === Infinity) return;
    this.app.visit([next]);
    picture.reveal([next]);
    this.#sketchArc(this.tail, centre(next));
  }

  #nextArc(item) {
    if (isNode(item)) this.pivot = item.id;
    const around = this.picture.data.arcs.filter((arc) => [arc.tail, arc.head].includes(this.pivot));
    const next = around[around.indexOf(item) + 1] ?? this.picture.items.get(this.pivot);
    if (item && next) this.app.visit([next]);
  }

  /** To the right of the selected node, or else in the middle. */
  #freeSpot(item) {
    let spot = snapped(isNode(item) ? plus(centre(item), [130, 0]) : this.picture.pointAt());
    while (this.picture.nodes.some((node) => distance(centre(node), spot) < 60)) spot = plus(spot, [0, 90]);
    return spot;
  }
}
