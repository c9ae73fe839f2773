// The token game's controls, its feasible events and its table.

import { $, button, call, html, inTurn, Refused, table } from "./page.js";

const HEADER = ["Step", "Time", "State x", "Γ(x)", "Residual clocks", "y*", "Event e′"];
const MOST_LISTED = 60;

/** A long cell shows its first lines, and the rest when its row is clicked. */
const clamped = (text) => html("div", { title: text.length > 30 ? text : "" }, text);

export class Game {
  state = null;
  #id = crypto.randomUUID();
  #turn = inTurn();
  #open = false;
  #playing = null; // a token of the present spell of play
  #meaning;

  constructor(app) {
    this.app = app;
    $("restart").onclick = $("game-seed").onchange = () => this.#start();
    $("trace").onclick = ({ target }) => target.closest("tr")?.classList.toggle("whole");
    $("step").onclick = () => this.fire();
    $("back").onclick = () => this.back();
    $("play").onclick = () => (this.#playing ? this.#pause() : this.#play());
  }

  get running() {
    return this.#open && this.state !== null;
  }

  open(open) {
    this.#open = open;
    this.#pause();
    this.#show(this.state);
    this.follow();
  }

  /** Starts again if the model has changed, but not for a move or a comment. */
  follow() {
    if (this.#open && this.app.meaning !== this.#meaning) this.#start();
  }

  fire(event) {
    this.#pause();
    return this.running && this.#move("fire", { event });
  }

  back() {
    this.#pause();
    return this.running && this.#move("back");
  }

  async #start() {
    const { file, text, wishes, meaning } = this.app;
    this.#pause();
    this.#meaning = meaning;
    if (!meaning) return this.#show(null, "The text has an error. The game starts when it is mended.");
    try {
      await this.#move("start", { name: file.name, text: text.value, params: wishes.params, seed: $("game-seed").value });
      $("game-seed").value = this.state.seed;
    } catch (error) {
      if (!(error instanceof Refused)) throw error;
      this.#show(null, error.message);
    }
  }

  #move(move, given) {
    return this.#turn(async () => this.#show(await call("game", { id: this.#id, move, ...given })));
  }

  async #play() {
    const spell = (this.#playing = {});
    $("play").textContent = "Pause";
    try {
      while (this.#playing === spell && this.state?.due) {
        const pause = new Promise((resolve) => setTimeout(resolve, 1400 / 2.5 ** $("speed").value));
        await Promise.all([this.#move("fire"), pause]);
      }
    } finally {
      if (this.#playing === spell) this.#pause();
    }
  }

  #pause() {
    this.#playing = null;
    $("play").textContent = "Play";
  }

  #show(state, message = "") {
    this.state = state;
    this.app.picture.play(this.#open ? state : null);
    this.app.inspector.show();
    $("back").disabled = !state?.steps;
    $("step").disabled = $("play").disabled = !state?.due;
    $("game-time").textContent = state ? `Step ${state.steps}, time ${state.time}` : "";
    const focused = $("feasible").contains(document.activeElement);
    $("feasible").replaceChildren(...(state ? this.#feasible(state) : []));
    if (focused) ($("feasible").querySelector("button:enabled") ?? $("back")).focus();
    if (state || message) $("trace").replaceChildren(state ? table([HEADER, ...state.rows.map((row) => row.map(clamped))]) : html("p", {}, message));
    $("trace").scrollTop = $("trace").scrollHeight;
  }

  #feasible({ feasible, due }) {
    const entry = ({ name, clocks, may_fire }) =>
      button([html("span", {}, name), html("span", { className: "muted" }, clocks)], () => this.fire(name), {
        disabled: !may_fire,
        className: name === due ? "due" : "",
        title: name === due ? "This one is due" : "Fire this one instead, as if its clock had run out first",
      });
    const more = feasible.length - MOST_LISTED;
    return [
      html("h3", {}, due ? "Fire" : "A dead state: nothing can fire"),
      ...feasible.slice(0, MOST_LISTED).map(entry),
      ...(more > 0 ? [html("p", { className: "muted" }, `and ${more} more`)] : []),
    ];
  }
}
