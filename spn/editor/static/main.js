// Joins the panes. The text is the model: the picture, the game and the analyses follow it.

import { Analysis } from "./analysis.js";
import { ModelFile, offerModels } from "./file.js";
import { Game } from "./game.js";
import { Inspector } from "./inspector.js";
import { $, banner, button, call, inTurn, Refused, server, toast } from "./page.js";
import { arcId, holds, Picture } from "./picture.js";
import { Text } from "./text.js";
import { Tools } from "./tools.js";

const TYPING_MS = 30;
const MANY_NODES = 30; // from which on it helps to find one by its name
const EMPTY = "An empty net. Choose Place or Timed above and click here, or write the model on the left.";

class App {
  wishes = { params: {}, folds: {}, tree: null };
  meaning = null; // of the text, if it is right
  drawing = null; // resolves when the text has all the gestures so far
  renaming = false; // while the selected node gets another id
  #turn = inTurn();
  #timer;
  #shown; // the text and the wishes of the last view
  #typed = false; // whether the selection is to follow the cursor
  #dock = null;

  constructor(start, opened) {
    this.text = new Text(start.language);
    this.picture = new Picture();
    this.file = new ModelFile(this.text, opened);
    this.tools = new Tools(this);
    this.inspector = new Inspector(this);
    this.game = new Game(this);
    this.analysis = new Analysis(this, start.options);
    this.picture.onselect = () => this.inspector.show(this.renaming);
    this.file.onstate = () => this.analysis.show();
    this.text.onchange = () => {
      this.file.changed();
      this.refreshSoon();
    };
    this.text.oncursor = () => {
      this.#typed = true;
      if (this.#shown === this.#request) this.#followCursor();
    };
    server.onreturn = () => {
      this.file.changed();
      this.refreshSoon();
    };
    addEventListener("focus", () => {
      if (!this.text.value.includes('"')) return;
      this.#shown = null; // a file that it names may have changed meanwhile
      this.refreshSoon();
    });
    this.tools.choose("select");
    this.#note("Reading the model…", true);
    this.settled();
  }

  get #question() {
    return { name: this.file.name, text: this.text.value, wishes: this.wishes };
  }

  get #request() {
    return JSON.stringify(this.#question);
  }

  refreshSoon() {
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => this.settled(), TYPING_MS);
  }

  /** Resolves when the page shows the text as it stands. */
  settled() {
    return this.#turn(async () => {
      const request = this.#request;
      $("undo").disabled = !this.text.history.hasUndo();
      $("redo").disabled = !this.text.history.hasRedo();
      if (request !== this.#shown) this.#show(await call("view", this.#question), request);
    });
  }

  /** Has the server turn a gesture into an edit of the text. Async as `inTurn` is. */
  async gesture(gesture, given) {
    const done = this.#turn(async () => {
      const before = this.text.value;
      const { text, selected, view } = await call("gesture", { ...this.#question, gesture, given });
      if (this.text.value !== before) throw new Refused("The text changed meanwhile. Please do that again.");
      toast("");
      this.#typed = false;
      this.picture.following = gesture === "arrange";
      this.text.replace(text);
      this.renaming = gesture === "rename" && this.picture.selection[0] === given.node;
      if (this.renaming) this.picture.selection = [selected];
      if (gesture === "inhibit") this.picture.selection = [arcId({ key: [given.inhibitor ? "inhibitors" : "inputs", ...given.arc.slice(1)] })];
      this.#show(view, this.#request);
      this.renaming = false;
      if (gesture === "add") this.visit([this.picture.items.get(selected)]);
      if (gesture === "add") this.picture.reveal(this.picture.selected);
      if (gesture === "measure") this.#announceMetric(before, text);
    });
    this.drawing = done.catch(() => {});
    return done;
  }

  #announceMetric(before, after) {
    const [old, lines] = [before.split("\n"), after.split("\n")];
    const line = lines.findIndex((each, i) => each.startsWith("metric") && each !== old[i]);
    this.text.goTo(line + 1);
    toast(`Added ${lines[line]}. Analyses, below, gives its value.`);
  }

  #show(view, request) {
    const { picture } = view;
    this.#shown = request;
    this.meaning = view.meaning ?? null;
    this.text.names = view.names ?? this.text.names;
    this.text.show(view.problems, view.warnings);
    $("picture").classList.toggle("stale", !picture);
    if (picture) {
      if (Boolean(picture.tree) !== Boolean(this.picture.data.tree)) this.picture.following = true;
      this.picture.show(picture);
      if (picture.tree) this.tools.choose("select");
      const grouped = picture.nodes.some((node) => node.kind === "group" || node.groups.length);
      $("folds").hidden = !grouped;
      $("find").hidden = !grouped && picture.nodes.length < MANY_NODES;
      $("arrange").disabled = !picture.nodes.length;
      Object.assign($("as-tree"), { hidden: !view.is_tree, textContent: picture.tree ? "Show net" : "Show tree" });
      const set = Object.entries(this.wishes.params).map(([name, value]) => `${name} = ${value}`);
      const standing = view.unset.length > 3 ? "each parameter without a value" : view.unset.join(", ");
      if (standing) this.#note(`Drawn with 1 in place of ${standing}`);
      else if (picture.box) this.#note(set.length ? `With ${set.join(", ")}, as set under Analyses` : "");
      else this.#note(EMPTY, true);
      if (this.#typed) this.#followCursor();
    } else {
      this.#note(view.no_picture ?? "The text has an error. The picture follows when it is mended.");
    }
    this.analysis.follow(view);
    this.game.follow();
  }

  #note(text, empty = false) {
    Object.assign($("picture-note"), { textContent: text, hidden: !text, className: empty ? "empty" : "" });
  }

  /** Selects nodes or an arc, and goes to the line of the first. */
  visit(items) {
    this.#typed = false;
    this.picture.select(items.map((item) => item.id));
    const [item] = items;
    const owner = item.kind === "arc" ? this.picture.items.get(item.key ? `e:${item.key[2]}` : item.tail) : item;
    if (owner?.spots.length) this.text.goTo(...owner.spots[0]);
  }

  visitName(label = "") {
    const { lines } = this.picture.data;
    const word = label.replace(/[[.].*/, "");
    if (Object.hasOwn(lines, word)) this.text.goTo(lines[word]);
  }

  /** Selects the nodes that the cursor's line declares; of several, the one that it is at. */
  #followCursor() {
    const { line, column } = this.text.cursor;
    const found = this.picture.nodes.flatMap((node) =>
      node.spots.filter(([first, , last]) => first <= line && line <= last).map(([first, at]) => ({ node, at: first < line ? 0 : at })));
    const passed = found.filter(({ at }) => at <= column).map(({ at }) => at);
    const best = passed.length ? Math.max(...passed) : Math.min(...found.map(({ at }) => at));
    const nodes = [...new Set(found.filter(({ at }) => at === best).map(({ node }) => node))];
    this.picture.select(nodes.map((node) => node.id));
    this.picture.reveal(nodes);
  }

  /** Opens or closes a group, or with `*` all. */
  async fold(group, open) {
    const { picture, wishes } = this;
    const before = wishes.folds;
    wishes.folds = group === "*" ? { "*": open } : { ...before, [group]: open };
    this.#typed = false;
    picture.following ||= group === "*";
    await this.settled();
    if (this.meaning && $("picture").classList.contains("stale")) {
      toast(`${$("picture-note").textContent} Unfold single parts instead.`);
      wishes.folds = before;
      return this.settled();
    }
    const nodes = picture.nodes.filter((node) => node.id === `g:${group}` || node.groups.includes(group));
    picture.select(nodes.slice(0, 1).map((node) => node.id));
    picture.reveal(nodes, true);
  }

  /** Unfolds whatever hides it. */
  async find(wanted) {
    const { picture } = this;
    const plain = (name) => name.toLowerCase().replaceAll(" ", "");
    const name = plain(wanted);
    const nodes = picture.nodes.filter((node) => [node.name, ...node.groups].some((each) => plain(each) === name));
    const box = picture.nodes.find((node) => node.kind === "group" && holds(plain(node.name), name));
    if (!nodes.length && box) {
      await this.fold(box.name, true);
      return picture.items.has(box.id) || this.find(wanted);
    }
    if (!nodes.length) nodes.push(...picture.nodes.filter((node) => plain(node.name).includes(name)).slice(0, 1));
    if (!nodes.length) return toast(`There is no node '${wanted}'.`);
    this.visit(nodes);
    picture.reveal(nodes, true);
    $("picture").focus();
  }

  showTree(tree) {
    this.wishes.tree = tree;
    return this.settled();
  }

  get dock() {
    return this.#dock;
  }

  /** Shows the `game`, the `analysis`, or with null neither. */
  openDock(dock) {
    if (dock === this.#dock) return;
    this.#dock = dock;
    for (const each of ["game", "analysis"]) {
      $(each).hidden = each !== dock;
      $(`tab-${each}`).ariaExpanded = each === dock;
    }
    $("panes").dataset.dock = dock;
    $("game-time").hidden = dock !== "game";
    $("analysis-controls").hidden = dock !== "analysis";
    $("close-dock").hidden = $("split-down").hidden = !dock;
    if (dock === "game") this.tools.choose("select");
    if (dock === "game" && this.picture.data.tree) this.showTree(false);
    this.game.open(dock === "game");
  }
}

/** `resize` takes a position on the `axis`, from the mouse or the arrow keys. */
function splitter(element, axis, resize) {
  element.onpointerdown = (event) => {
    event.preventDefault();
    element.setPointerCapture(event.pointerId);
  };
  element.onpointermove = (event) => element.hasPointerCapture(event.pointerId) && resize(event[axis]);
  element.onkeydown = ({ key }) => {
    const step = { ArrowLeft: -30, ArrowUp: -30, ArrowRight: 30, ArrowDown: 30 }[key];
    if (step) resize(element.getBoundingClientRect()[axis] + step);
  };
}

function connect(app) {
  const toggle = (dock) => () => app.openDock(app.dock === dock ? null : dock);
  const applied = (action) => async () => {
    if ($("inspector").contains(document.activeElement)) $("picture").focus(); // which applies a field
    await app.drawing;
    return action();
  };
  const actions = {
    undo: () => app.text.travel("undo"),
    redo: () => app.text.travel("redo"),
    open: offerModels,
    save: applied(() => app.file.save()),
    "save-as": () => app.file.saveAs(),
    help: () => $("help-dialog").showModal(),
    arrange: () => {
      toast("Arranging…");
      return app.gesture("arrange", {});
    },
    "as-tree": () => app.showTree(!app.picture.data.tree),
    "fold-all": () => app.fold("*", false),
    "unfold-all": () => app.fold("*", true),
    "tab-game": toggle("game"),
    "tab-analysis": toggle("analysis"),
    "close-dock": () => app.openDock(null),
  };
  for (const [id, action] of Object.entries(actions)) $(id).onclick = action;
  $("find").addEventListener("keydown", ({ key, target }) => key === "Enter" && target.value.trim() && app.find(target.value.trim()));
  const size = (name, value) => $("panes").style.setProperty(name, value);
  splitter($("split-across"), "x", (x) => size("--width", `${(100 * x) / innerWidth}%`));
  splitter($("split-down"), "y", (y) => size(`--${app.dock}`, `${$("dock").getBoundingClientRect().bottom - y}px`));

  const nextPane = (step) => {
    const panes = ["#text-pane", "#picture-pane, #inspector", "#dock"];
    const at = panes.findIndex((pane) => document.activeElement.closest(pane));
    const lower = $({ game: "step", analysis: "run" }[app.dock] ?? "tab-game");
    [app.text.editor, $("picture"), lower.disabled ? $("tab-game") : lower][(at + step + 3) % 3].focus();
  };
  addEventListener("keydown", (event) => {
    if (document.querySelector("dialog[open]")) return;
    const typing = event.target.matches("input, textarea");
    const commands = { s: actions.save, o: actions.open, g: toggle("game"), enter: applied(() => app.analysis.run()) };
    if (!typing) Object.assign(commands, { z: event.shiftKey ? actions.redo : actions.undo, y: actions.redo });
    const keys = event.ctrlKey || event.metaKey ? commands : { f1: actions.help, f6: () => nextPane(event.shiftKey ? -1 : 1) };
    const action = !event.altKey && keys[event.key?.toLowerCase()];
    if (!action) return;
    event.preventDefault();
    event.stopPropagation();
    action();
  }, true);
}

async function begin() {
  const query = new URLSearchParams(location.search);
  query.delete("token");
  const start = await call("start");
  server.folder = start.folder;
  const offering = !query.size && !start.first;
  if (!query.size && start.first) query.set("file", start.first);
  let wanted = Object.fromEntries([...query].filter(([key, value]) => value && ["file", "example", "model"].includes(key)));
  let opened = await call("open", wanted).catch((error) => {
    if (!(error instanceof Refused)) throw error;
    banner("open", error.message);
  });
  if (opened?.models) {
    const { file } = wanted;
    const actions = opened.models.map((model) => button(model, () => location.assign(`/?${new URLSearchParams({ file, model })}`)));
    banner("open", `${file} holds several models. Which one is to be opened?`, { actions });
  }
  if (!opened?.name) [wanted, opened] = [{}, await call("open")];
  const address = wanted.example ? wanted : { file: opened.name, ...wanted };
  history.replaceState(null, "", `/?${new URLSearchParams(address)}`);
  connect(new App(start, opened));
  if (offering) await offerModels();
}

begin();
