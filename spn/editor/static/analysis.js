// The analyses: their fields, the intervals as they narrow, and the report.

import { $, button, call, html, stored, svg, table } from "./page.js";

const POLL_MS = 150;
const RARE = ["exact", "auto", "restart", "importance"];
/** The first of each is the command's default. */
const METHODS = {
  stationary: ["batch-means", ...RARE, "replications", "regenerative"],
  transient: ["replications", ...RARE],
  sweep: ["simulation", ...RARE],
  causes: ["auto", "exact", "batch-means", "replications", "restart", "importance"],
  sample: ["monte-carlo", "auto", "importance"],
  check: [],
};
const tab = stored("sessionStorage");

/** The first of `labels` stands for no value. What was chosen stays, if it can. */
function choices(select, labels) {
  const { value } = select;
  if (String([...select.options].map((option) => option.text)) === String(labels)) return;
  select.replaceChildren(...labels.map((label, i) => html("option", { value: i ? label : "" }, label)));
  select.value = labels.indexOf(value) > 0 ? value : "";
}

/** The analysis of a comment such as `// Try: spn transient pump.net --at 100`. */
function suggested(text) {
  const [, command, rest = ""] = text.match(/^\/\/ Try: spn (stationary|transient|sweep|causes|sample) \S+(.*)/m) ?? [];
  const found = { command: command ?? "stationary", options: {}, params: {} };
  for (const [, option, value] of rest.matchAll(/--([\w-]+) ('[^']*'|"[^"]*"|\S+)/g)) {
    found.options[option] = [found.options[option], value.replace(/^['"]|['"]$/g, "")].filter(Boolean).join("; ");
  }
  return found;
}

/** The estimate and its interval, round by round. */
function funnel(history) {
  if (history.length < 2) return "";
  const recent = history.slice(-12);
  const [low, high] = [Math.min(...recent.map((x) => x[1])), Math.max(...recent.map((x) => x[2]))];
  const line = (k) => recent.map((x, i) => `${(200 * i) / (recent.length - 1)},${29 - (28 * (x[k] - low)) / (high - low || 1)}`);
  return svg("svg", { class: "funnel", viewBox: "0 0 200 30", "aria-hidden": true },
    svg("polygon", { points: [...line(1), ...line(2).reverse()].join(" ") }), svg("polyline", { points: line(0).join(" ") }));
}

export class Analysis {
  #inputs = [...$("settings").querySelectorAll("[data-option]")];
  #state = {};
  #drawn;
  #polling = false;
  #metrics = [];

  /** `options` are those that each command takes. */
  constructor(app, options) {
    Object.assign(this, { app, options });
    const kept = tab.read(this.#key) ?? suggested(app.text.value);
    $("command").value = kept.command;
    app.wishes.params = kept.params;
    if (kept.options.metric) this.#metrics = [kept.options.metric]; // until the text has been read
    this.#showFields();
    for (const input of this.#inputs) input.value = kept.options[input.dataset.option] ?? "";
    $("command").onchange = () => this.#showFields();
    $("dock").onchange = () => this.#remember();
    $("run").onclick = () => this.run();
    $("stop").onclick = async () => this.#take(await call("stop"));
    $("settings").addEventListener("keydown", ({ key, target }) => key === "Enter" && target.tagName === "INPUT" && this.run());
    call("progress").then((state) => {
      if (state.name === app.file.name && state.running) app.openDock("analysis");
      this.#take(state);
    });
  }

  get #key() {
    return `spn-analysis:${this.app.file.name}`;
  }

  get #chosen() {
    const shown = this.#inputs.filter((input) => !input.parentElement.hidden && input.value.trim());
    return Object.fromEntries(shown.map((input) => [input.dataset.option, input.value]));
  }

  #input(option) {
    return this.#inputs.find((input) => input.dataset.option === option);
  }

  #remember() {
    tab.write(this.#key, { command: $("command").value, options: this.#chosen, params: this.app.wishes.params });
  }

  #showFields() {
    const command = $("command").value;
    for (const input of this.#inputs) input.parentElement.hidden = !this.options[command].includes(input.dataset.option);
    choices(this.#input("method"), METHODS[command]);
    choices(this.#input("metric"), [command === "causes" ? "the first" : "all", ...this.#metrics]);
    this.#input("max-time").placeholder = command === "check" ? 5 : 300;
    this.#input("at").placeholder = { transient: "as 0:100:10", causes: "long run", sweep: "long run" }[command] ?? "";
  }

  /** Follows the text's parameters and metrics. A value in a field stands in for the text's. */
  follow({ params, metrics, meaning }) {
    this.#metrics = metrics ?? this.#metrics;
    this.#showFields();
    if (params) {
      const { wishes } = this.app;
      const names = Object.keys(params);
      if (meaning) wishes.params = Object.fromEntries(Object.entries(wishes.params).filter(([name]) => names.includes(name)));
      const listed = [...new Set([...names, ...Object.keys(wishes.params)])];
      if (String(listed) !== String([...$("params").children].map((label) => label.title))) {
        $("params").replaceChildren(...listed.map((name) => this.#parameter(name)));
      }
      for (const label of $("params").children) label.lastChild.placeholder = params[label.title] || "needs a value";
      $("params-box").hidden = !listed.length;
      const first = names.find((name) => Number(params[name]) > 0);
      this.#input("vary").placeholder = first ? `as ${first}=${params[first]},${2 * params[first]}, or start:stop:step` : "NAME=VALUES, of a param in the text";
    }
    this.show();
  }

  #parameter(name) {
    const { app } = this;
    const oninput = ({ target }) => {
      app.wishes.params = { ...app.wishes.params, [name]: target.value.trim() };
      if (!target.value.trim()) delete app.wishes.params[name];
      app.refreshSoon();
    };
    const value = Object.hasOwn(app.wishes.params, name) ? app.wishes.params[name] : "";
    return html("label", { title: name }, name, html("input", { value, oninput, spellcheck: false }));
  }

  async run() {
    const { app } = this;
    app.openDock("analysis");
    this.#remember();
    await app.settled();
    const given = { command: $("command").value, options: this.#chosen, params: app.wishes.params };
    this.#take(await call("run", { name: app.file.name, text: app.text.value, meaning: app.meaning ?? "", ...given }));
  }

  #take(state) {
    this.#state = state.name === this.app.file.name || state.id === this.#state.id ? state : {};
    this.show();
    if (!this.#state.running || this.#polling) return;
    this.#polling = true;
    setTimeout(async () => {
      const { id } = this.#state;
      const next = await call("progress", { id }).catch(() => ({ ...this.#state, running: false }));
      this.#polling = false;
      this.#take(id === this.#state.id ? next : this.#state);
    }, POLL_MS);
  }

  show() {
    const { id, running, stopping, report, firings, seconds, seconds_left: left, files = [], live } = this.#state;
    const busy = running && !report;
    $("stop").disabled = !busy;
    $("stop").textContent = busy && stopping ? "Stop at once" : "Stop";
    const figures = [`${Math.round(seconds)} s`, firings && `${firings.toLocaleString("en")} firings`, left >= 1 && `about ${Math.round(left)} s left`];
    const ended = report ? `${report.complete ? "Done" : "Incomplete"}: ${Object.fromEntries(report.facts).Stopped}` : "";
    $("run-state").textContent = busy ? `${stopping ? "Stopping" : "Running"}: ${figures.filter(Boolean).join(", ")}` : ended;
    const { app } = this;
    const picture = JSON.stringify([id, busy, report ? files : live, this.#metrics.length, this.#state.notices, running, app.meaning, app.file.unsaved, app.file.name]);
    if (picture === this.#drawn) return;
    this.#drawn = picture;
    const stem = app.file.name.replace(/\.net$/, "");
    const link = (file, label, suffix) =>
      files.includes(file) ? [html("a", { className: "button", href: `/result/${id}/${file}`, download: stem + suffix }, label)] : [];
    $("downloads").replaceChildren(...link("report.html", "HTML report", ".html"), ...link("results.csv", "CSV", ".csv"));
    $("results").replaceChildren(...(id ? this.#results() : this.#invitation()).flat().filter(Boolean));
  }

  /** A message of the command line, with analyses and options called as the page calls them. */
  #inFields(message) {
    const analysis = (words, command) => (Object.hasOwn(METHODS, command) ? `the analysis ‘${command[0].toUpperCase()}${command.slice(1)}’` : words);
    return message.replace(/'spn (\w+)'/g, analysis).replace(/--([\w-]+)/g, (flag, option) => {
      const label = this.#input(option)?.parentElement;
      return label && !label.hidden ? `‘${label.firstChild.textContent.split(",")[0]}’` : flag;
    });
  }

  #invitation() {
    if (!this.app.meaning) return [html("p", { className: "muted" }, "The text has an error, which is marked above.")];
    const missing = "The model has no metric yet. Select a place in the picture and press Measure, or write one such as: metric A = P{#Up > 0}";
    return [html("p", { className: "muted" }, this.#metrics.length ? "Choose an analysis, and press Run. It takes the text as it stands, saved or not." : missing)];
  }

  #results() {
    const { id, name, report, live, notices, output, error, command, files, meaning, running, stopping } = this.#state;
    const notice = (text) => html("p", { className: "notice" }, this.#inFields(text));
    const muted = (text) => text && html("p", { className: "muted" }, text);
    const stale = meaning !== (this.app.meaning ?? "") && notice("The model has changed since this run began.");
    const copy = button("Copy", () => navigator.clipboard.writeText(command));
    const when = (stopping ? "To run it to its end" : "To repeat it") + (this.app.file.unsaved ? ", save and run" : "");
    const repeat = name !== this.app.file.name
      ? muted(`This run was of ${name}. Run again for a command that names ${this.app.file.name}.`)
      : html("p", { className: "repeat" }, html("span", { className: "muted" }, when), html("code", {}, command), copy);
    const failure = error && html("pre", { className: /^(?!warning)./m.test(error) ? "error" : "notice" }, this.#inFields(error));
    if (!report) {
      const rows = live.map((row) => [row.name, ...row.cells, funnel(row.history)]);
      const sofar = rows.length && [table([["Metric", "Result", "Interval so far", "Error", ""], ...rows]), muted("These figures are provisional: the checks come at the end.")];
      return [stale, failure, output && html("pre", {}, output), sofar, notices.map(notice), running ? !sofar && muted("Working…") : output && repeat];
    }
    const tables = report.tables.flatMap(({ title, rows, note, more }) => [
      title && html("h3", {}, title), rows.length > 0 && table(rows), muted(note), more > 0 && muted(`${more} more rows are in the CSV.`),
    ]);
    const plots = files.filter((file) => file.endsWith(".svg")).map((file) => {
      const src = `/result/${id}/${file}`;
      return $("results").querySelector(`img[src="${src}"]`) ?? html("img", { src, alt: "A plot of the results" });
    });
    const facts = muted(report.facts.map((fact) => fact.join(": ")).join(" · "));
    const body = html("div", { className: "report" }, html("div", {}, tables), html("div", { className: "plots" }, plots));
    return [stale, failure, report.warnings.map(notice), body, facts, repeat];
  }
}
