// The open file: saving it, watching it on disk, and keeping what is unsaved.
//
// Unsaved text is in the tab's storage at each key, and a moment later in a draft beside the model.
// Until the server has that, it is also in the browser's storage, which outlives the tab.

import { $, ask, banner, button, call, html, inTurn, Refused, server, stored } from "./page.js";

const tab = stored("sessionStorage");
const browser = stored("localStorage");
const DRAFT_MS = 250;
const WATCH_MS = 1500;

export class ModelFile {
  onstate = () => {};
  #turn = inTurn();
  #timer;
  #safe = true;

  constructor(text, opened) {
    Object.assign(this, { text, name: opened.name, saved: opened.saved });
    const unsent = browser.read(this.#key);
    const kept = tab.read(this.#key) ?? (unsent?.time > opened.drafted ? unsent : opened);
    const restored = kept.text !== opened.saved;
    this.version = restored ? kept.version : opened.version;
    text.begin(kept.text);
    banner("notes", opened.notes.join("\n"));
    if (restored) {
      const actions = [button("Discard them", () => text.replace(this.saved))];
      banner("restored", "Your unsaved changes are back.", { actions });
    }
    if (kept !== opened) this.changed();
    this.#show();
    const watch = () => this.#turn(() => this.#watch()).finally(() => setTimeout(watch, WATCH_MS));
    watch();
    addEventListener("storage", ({ key }) => {
      if (key === this.#key && this.edited) this.#safe = false; // another tab's draft takes this one's place
    });
    addEventListener("beforeunload", (event) => this.#safe || event.preventDefault());
    addEventListener("pagehide", () => this.#timer && this.#sendDraft(true));
  }

  get #key() {
    return `spn:${server.folder}/${this.name}`;
  }

  get edited() {
    return this.text.value !== this.saved;
  }

  get unsaved() {
    return this.edited || this.version === null;
  }

  #draft() {
    return this.edited ? { text: this.text.value, version: this.version, time: Date.now() } : null;
  }

  changed() {
    const draft = this.#draft();
    tab.write(this.#key, draft);
    this.#safe = browser.write(this.#key, draft) || !draft;
    this.#timer ??= setTimeout(() => this.#turn(() => this.#sendDraft()), DRAFT_MS);
    if (!draft) banner("restored");
    this.#show();
  }

  async #sendDraft(leaving = false) {
    this.#timer = undefined;
    const draft = { name: this.name, text: null, version: null, time: 0, ...this.#draft() };
    if (leaving) return navigator.sendBeacon("/call/draft", JSON.stringify({ ...draft, folder: server.folder }));
    try {
      await call("draft", draft);
      banner("draft");
    } catch (error) {
      if (!(error instanceof Refused)) throw error;
      return banner("draft", `Only this browser holds your unsaved text. ${error.message}`, { alarm: true });
    }
    if (draft.text !== this.text.value) return;
    browser.write(this.#key, null);
    this.#safe = true;
  }

  async save() {
    const answer = await this.#turn(() => this.#write(this.name, this.version));
    if (answer.conflict) await this.#overwrite(this.name, answer.version, "has changed on disk since you opened it");
  }

  async saveAs() {
    let name = (await ask(`Save in ${server.folder} as:`, "Save", this.name))?.trim();
    if (!name) return;
    if (name === this.name) return this.save();
    if (!name.includes(".")) name += ".net";
    const answer = await this.#turn(() => this.#write(name, null));
    if (answer.conflict) await this.#overwrite(name, answer.version, "exists");
  }

  async #overwrite(name, version, why) {
    if (version && !(await ask(`${name} ${why}. Replace it with the text on this page?`, "Replace"))) return;
    const answer = await this.#turn(() => this.#write(name, version));
    if (answer.conflict) await this.#overwrite(name, answer.version, "has changed again");
  }

  async #write(name, version) {
    const text = this.text.value;
    banner("failed");
    const answer = await call("save", { name, text, version }).catch((error) => {
      if (!(error instanceof Refused)) throw error;
      banner("failed", `Not saved. ${error.message}`, { alarm: true, actions: [button("OK", () => banner("failed"))] });
      return { failed: true };
    });
    if (answer.conflict || answer.failed) return answer;
    if (name !== this.name) {
      for (const storage of [tab, browser]) storage.write(this.#key, null);
      await call("draft", { name: this.name, text: null, version: null, time: 0 });
    }
    this.#agree({ name, text, version: answer.version });
    history.replaceState(null, "", `/?${new URLSearchParams({ file: name })}`);
    for (const key of ["notes", "restored"]) banner(key);
    return answer;
  }

  /** This is now what the disk holds. */
  #agree({ name, text, version }) {
    Object.assign(this, { name, saved: text, version });
    banner("disk");
    this.changed();
  }

  async #watch() {
    const { version } = await call("version", { name: this.name });
    if (version === this.version) return banner("disk");
    if (version === null) {
      this.#agree({ name: this.name, text: "", version });
      return banner("notes", `${this.name} is gone from the disk. Save writes it again.`);
    }
    if (!this.unsaved && (await this.#load(false))) return;
    if (!$("banner-disk")) this.changed(); // whoever saved has removed the draft
    banner("disk", `${this.name} has changed on disk, and this page has unsaved changes.`, {
      alarm: true,
      actions: [
        button("Load the file", () => this.#turn(() => this.#load(true))),
        button("Save mine as…", () => this.saveAs()),
        button("Replace the file…", () => this.save()),
      ],
    });
  }

  async #load(asked) {
    const opened = await call("reread", { name: this.name });
    if (this.edited && !asked) return false;
    this.text.replace(opened.text);
    this.#agree(opened);
    banner("notes", `${this.name} changed on disk, and has been loaded. Undo brings back what was here.`);
    return true;
  }

  #show() {
    $("file-name").textContent = this.name;
    $("file-name").title = server.folder;
    $("file-state").textContent = this.version === null ? "Not saved yet" : this.edited ? "Unsaved changes" : "Saved";
    $("file-state").className = this.unsaved ? "unsaved" : "";
    document.title = `${this.edited ? "• " : ""}${this.name} – spn`;
    this.onstate();
  }
}

export async function offerModels() {
  const { files, examples, folder } = await call("start");
  const item = (query, name, about) =>
    html("li", {}, html("a", { href: `/?${new URLSearchParams(query)}` }, html("strong", {}, name), about));
  $("folder").textContent = folder;
  $("files").replaceChildren(...Object.entries(files).map(([file, draft]) => item({ file }, file, draft && "unsaved")));
  if (!$("files").children.length) $("files").append(html("li", { className: "muted" }, "No models yet."));
  $("examples").replaceChildren(...Object.entries(examples).map(([example, about]) => item({ example }, example, about)));
  $("open-dialog").showModal();
}
