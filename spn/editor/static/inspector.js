// The bar under the picture: the fields of what is selected, or else a hint.

import { $, button, html, Refused } from "./page.js";

/** Each from the mean that the lifetime had. */
const LIFETIMES = {
  immediate: () => "immediate",
  exponential: (mean) => `exponential(mean = ${mean})`,
  deterministic: (mean) => `deterministic(${mean})`,
  weibull: (mean) => `weibull(shape = 2, mean = ${mean})`,
  lognormal: (mean) => `lognormal(mean = ${mean}, sd = ${mean})`,
  erlang: (mean) => `erlang(k = 2, mean = ${mean})`,
  gamma: (mean) => `gamma(shape = 2, mean = ${mean})`,
  uniform: (mean) => `uniform(0, 2 * ${mean})`,
};
const HINTS = {
  select: "Click a node to edit it and to see its line. Drag nodes to move them, and the background to pan.",
  place: "Click where the place is to go. Esc goes back to Select.",
  timed: "Click where the timed transition is to go. Esc goes back to Select.",
  immediate: "Click where the immediate transition is to go. Esc goes back to Select.",
  arc: "Drag from a place to a transition, or from a transition to a place. Or click one and then the other.",
  inhibitor: "Drag from a place to the transition that its tokens are to hold back.",
  game: "Click a lit transition to fire it. Each shows the time left on its clock, and the darkest is due first.",
  tree: "Click the name of a gate or an event to go to its line.",
};

function meanOf(lifetime) {
  const [, key, value] = lifetime.match(/(?:\b(mean|rate)\s*=\s*|^det\w*\()([\w.]+)\s*[,)]/) ?? [];
  return key === "rate" ? (lifetime.startsWith("exp") ? `1 / ${value}` : 1) : (value ?? 1);
}

export class Inspector {
  #fields = [...$("inspector").querySelectorAll("[data-field]")];
  #shown; // the id of what the fields belong to
  #actions = {};

  constructor(app) {
    this.app = app;
    $("family").append(...[...Object.keys(LIFETIMES), "other"].map((name) => html("option", { disabled: name === "other" }, name)));
    $("family").onchange = () => {
      const value = LIFETIMES[$("family").value](meanOf(this.#item.fields.lifetime));
      this.#apply($("family"), "change", { field: "lifetime", value });
    };
    for (const input of this.#fields) {
      const { field } = input.dataset;
      input.spellcheck = false;
      input.onchange = () =>
        field === "name" ? this.#apply(input, "rename", { name: input.value }) : this.#apply(input, "change", { field, value: input.value });
    }
    $("multiplicity").onchange = () => this.#apply($("multiplicity"), "weigh", { value: $("multiplicity").value });
    $("inspector").oninput = ({ target }) => (target.typed = true);
    $("inspector").onkeydown = ({ key, target }) => {
      if (key === "Escape") {
        target.typed = false;
        this.show();
      }
      if (key === "Escape" || (key === "Enter" && target.tagName === "INPUT")) $("picture").focus();
    };
  }

  get #item() {
    return this.app.picture.items.get(this.#shown);
  }

  /** A value that is refused stays in its field, to be mended. */
  async #apply(input, gesture, given) {
    const item = this.#item;
    if (!item) return;
    const { value } = input;
    try {
      await this.app.gesture(gesture, { ...(item.key ? { arc: item.key } : { node: item.id }), ...given });
      input.typed = input.value !== value;
      input.ariaInvalid = null;
    } catch (error) {
      input.typed = error instanceof Refused && input.tagName === "INPUT" && this.#shown === item.id;
      input.ariaInvalid = input.typed || null;
      throw error;
    } finally {
      this.show();
    }
  }

  /** Goes to the first field, if there is one. */
  focus() {
    const input = $("inspector").querySelector("label:not([hidden]) input");
    input?.focus();
    input?.select();
    return Boolean(input);
  }

  show(renamed = false) {
    const { picture, tools } = this.app;
    const joining = ["arc", "inhibitor"].includes(tools.tool);
    const item = picture.selection.length === 1 && !joining ? picture.selected[0] : undefined;
    const fields = item?.fields && { ...item.fields, name: item.name };
    const kinds = item?.multiplicity ? ["arc"] : [];
    if (fields) kinds.push(...(item.kind === "place" ? ["place"] : ["transition", fields.lifetime === "immediate" ? "immediate" : "timed"]));
    for (const label of $("inspector").querySelectorAll("[data-for]")) {
      label.hidden = !label.dataset.for.split(" ").some((kind) => kinds.includes(kind));
    }
    const fill = (input, value) => {
      if (item?.id !== this.#shown && !renamed) Object.assign(input, { typed: false, ariaInvalid: null });
      if (!input.typed && input.value !== value) input.value = value;
    };
    for (const input of this.#fields) fill(input, (fields?.[input.dataset.field] ?? "").replace(/^enabling$/, ""));
    fill($("multiplicity"), item?.multiplicity ?? "");
    const family = fields?.lifetime?.match(/^\w*/)[0].toLowerCase().replace(/^exp$/, "exponential").replace(/^det$/, "deterministic");
    fill($("family"), family in LIFETIMES ? family : "other");
    this.#shown = item?.id;
    $("hint").hidden = Boolean(fields);
    $("hint").replaceChildren(...this.#hint(item, joining));
    this.#offer(item ? this.#actionsOf(item) : picture.selection.length > 1 ? { Delete: () => tools.remove() } : {});
  }

  #hint(item, joining) {
    const { picture, tools, game } = this.app;
    const strong = (text) => html("strong", {}, text);
    if (joining && tools.tail) return ["From ", strong(tools.tail.slice(2)), ": now choose the other end."];
    if (item?.kind === "arc") return [strong(`${item.tail.slice(2)} → ${item.head.slice(2)}`), item.multiplicity ? "" : " is edited in the text."];
    if (item?.kind === "group") return [strong(item.name), " is folded. A double click unfolds it."];
    if (item?.kind === "variable") return [strong(item.name), " is a variable, and is edited in the text."];
    if (item) return [strong(item.name), " comes from a loop, a component or an import, so it is edited in the text."];
    if (picture.selection.length > 1) return [`${picture.selection.length} selected. Drag one to move them all.`];
    return [HINTS[picture.data.tree ? "tree" : game.running && tools.tool === "select" ? "game" : tools.tool]];
  }

  #actionsOf(item) {
    const { app } = this;
    const found = {};
    const measure = (what) => () => app.gesture("measure", { node: this.#shown, what });
    if (item.kind === "group") found.Unfold = () => app.fold(item.name, true);
    if (item.groups?.length) found[`Fold ${item.groups.at(-1)}`] = () => app.fold(item.groups.at(-1), false);
    if (item.kind === "place") {
      found["Measure P{# > 0}"] = measure("probability");
      found["Measure mean tokens"] = measure("mean");
    }
    if (item.id[0] === "e") found[item.fields ? "Measure" : "Measure throughput"] = measure("throughput");
    if (item.bends?.length) found.Straighten = () => app.gesture("bend", { arc: item.key, points: [] });
    if (item.multiplicity && item.key[0] !== "outputs") {
      const inhibitor = item.key[0] === "inputs";
      found[inhibitor ? "Make inhibitor" : "Make input"] = () => app.gesture("inhibit", { arc: item.key, inhibitor });
    }
    if (item.fields || item.multiplicity) found.Delete = () => app.tools.remove();
    return found;
  }

  /** Buttons that stay are kept, since leaving a field redraws the bar in the middle of a click. */
  #offer(actions) {
    const same = String(Object.keys(actions)) === String(Object.keys(this.#actions));
    this.#actions = actions;
    if (same) return;
    if ($("actions").contains(document.activeElement)) $("picture").focus();
    const title = (label) => (label.startsWith("Measure") ? `Add a metric${label === "Measure" ? ": its throughput" : ""}` : "");
    $("actions").replaceChildren(...Object.keys(actions).map((label) => button(label, () => this.#actions[label](), { title: title(label) })));
  }
}
