// The text pane: Ace, with the language's highlighting, completion and errors.

import { $, button, html, sentence } from "./page.js";

const { Range } = ace.require("ace/range");
const WORD = "[A-Za-z_\\u00aa-\\u2000\\u3040-\\ud7ff][\\w\\u00aa-\\u2000\\u3040-\\ud7ff]*";

function mode(language) {
  const { Mode } = ace.require("ace/mode/text");
  const { TextHighlightRules } = ace.require("ace/mode/text_highlight_rules");
  const any = (words) => `(?:${words.join("|")})\\b`;
  const called = [...Object.keys(language.distributions), ...language.functions, "det"];
  const rules = {
    start: [
      { token: "comment", regex: "//.*$|#(?=[\\s#]|$).*$", caseInsensitive: true },
      { token: "comment", regex: "/\\*", next: "comment" },
      { token: "string", regex: "\"[^\"]*\"|'[^']*'" },
      { token: "variable", regex: `#(?:${WORD})?` },
      { token: "identifier", regex: "`[^`]*`" },
      { token: "constant.numeric", regex: "\\d+(?:\\.(?!\\.)\\d*)?(?:e[-+]?\\d+)?" },
      { token: "support.function", regex: `${any(called)}(?=\\s*\\()|${any(language.measures)}(?=\\{)` },
      { token: "storage", regex: `${any(language.statements)}(?=\\s+[^-+=:,\\s])` },
      { token: "keyword", regex: `${any(language.keywords)}(?!\\s*[=,:)}*/+])` },
      { token: "constant.language", regex: any(language.constants) },
      { token: "identifier", regex: WORD },
      { token: "operator", regex: "->|:=" },
    ],
    comment: [{ token: "comment", regex: "\\*/", next: "start" }, { defaultToken: "comment" }],
  };
  function HighlightRules() {
    this.$rules = rules;
  }
  HighlightRules.prototype = TextHighlightRules.prototype;
  return Object.assign(new Mode(), { HighlightRules, lineCommentStart: "//" });
}

function vocabulary(language) {
  const words = (list, meta) => list.map((value) => ({ value, meta, score: 1 }));
  const distributions = Object.entries(language.distributions).flatMap(([name, spellings]) =>
    spellings.map((keys) => ({
      caption: `${name}(${keys.join(", ")})`,
      snippet: `${name}(${keys.map((key, i) => `${key} = \${${i + 1}}`).join(", ")})`,
      meta: "distribution",
      score: 2,
    })),
  );
  return {
    distributions,
    others: [
      ...language.measures.map((x) => ({ caption: `${x}{…}`, snippet: `${x}{$1}`, meta: "measure", score: 1 })),
      ...words([...language.statements, ...language.keywords, ...language.constants], "keyword"),
      ...words(language.functions, "function"),
    ],
  };
}

export class Text {
  names = {};
  onchange = () => {};
  oncursor = () => {};
  #markers = [];
  #quiet = false; // while the page, and not the user, moves the cursor

  constructor(language) {
    const editor = (this.editor = ace.edit("text"));
    const known = vocabulary(language);
    const completer = {
      getCompletions: (_editor, session, at, prefix, offer) => {
        const before = session.getLine(at.row).slice(0, at.column - prefix.length);
        offer(null, /comment|string/.test(session.getTokenAt(at.row, at.column)?.type) || /^\d/.test(prefix)
          ? [] : this.#completions(before, prefix, known, language));
      },
    };
    editor.setOptions({
      mode: mode(language),
      useWorker: false,
      newLineMode: "unix",
      tabSize: 2,
      wrap: true,
      showPrintMargin: false,
      showFoldWidgets: false,
      enableBasicAutocompletion: [completer],
      enableLiveAutocompletion: [completer],
      liveAutocompletionThreshold: 2,
      enableSnippets: true,
      enableKeyboardAccessibility: true,
      textInputAriaLabel: "The model's text",
    });
    editor.renderer.setScrollMargin(6, 6);
    // These would fetch further files, or take a key that the page uses.
    editor.commands.removeCommands(["showSettingsMenu", "openCommandPalette", "gotoline", "goToNextError"]);
    this.#tameCompletion();
    editor.on("change", () => this.onchange());
    editor.selection.on("changeCursor", () => this.#quiet || this.oncursor());
    new ResizeObserver(() => editor.resize()).observe($("text"));
  }

  #completions(before, prefix, known, language) {
    const names = Object.entries(this.names)
      .filter(([name]) => name !== prefix)
      .map(([value, meta]) => ({ value, meta, score: 3 }));
    if (/^\s*(place|param|var|real|random|let|transition|event|metric|part|component|net)\s+$/i.test(before)) return [];
    if (/\bmemory\s+$/i.test(before)) return language.policies.map((value) => ({ value, meta: "policy" }));
    if (/#$/.test(before)) return names.filter(({ meta }) => meta === "place" || meta === "part");
    if (/\bafter\s+$/i.test(before)) return [...known.distributions, ...names.filter(({ meta }) => meta === "let")];
    return [...names, ...known.distributions, ...known.others];
  }

  /** Offers only what begins as typed. Enter ends a line, unless the user has gone into the list. */
  #tameCompletion() {
    const completer = ace.require("ace/autocomplete").Autocomplete.for(this.editor);
    completer.exactMatch = true;
    let chosen = false;
    this.editor.on("change", () => (chosen = false));
    // Ace closes the list of a finished word only later, and would take the next word's with it.
    this.editor.commands.on("exec", ({ command, args }) => {
      if (command.name === "insertstring" && /[\s,(){}]/.test(args) && completer.activated) completer.detach();
    });
    this.editor.commands.on("afterExec", ({ command }) => {
      chosen ||= /^(up|down|startAutocomplete)$/i.test(command.name);
    });
    completer.keyboardHandler.bindKey("Return", () => (chosen ? completer.insertMatch() : (completer.detach(), false)));
  }

  get value() {
    return this.editor.getValue();
  }

  get cursor() {
    const { row, column } = this.editor.getCursorPosition();
    return { line: row + 1, column: column + 1 };
  }

  get history() {
    return this.editor.session.getUndoManager();
  }

  /** `undo` or `redo`. Ace would leave all that a gesture spanned selected, for the next key to wipe. */
  travel(way) {
    this.editor[way]();
    this.editor.clearSelection();
  }

  /** With an empty history. */
  begin(text) {
    this.#quietly(() => this.editor.session.setValue(text));
  }

  /** Changes only what differs, as one step of the history. */
  replace(text) {
    const old = this.value;
    if (text === old) return;
    let start = 0;
    let end = 0;
    while (old[start] === text[start]) start++;
    const most = Math.min(old.length, text.length) - start;
    while (end < most && old.at(-1 - end) === text.at(-1 - end)) end++;
    const { session } = this.editor;
    const range = Range.fromPoints(...[start, old.length - end].map((i) => session.doc.indexToPosition(i)));
    this.#quietly(() => {
      this.editor.endOperation();
      this.editor.startOperation({ command: { name: "gesture" } });
      session.markUndoGroup();
      session.replace(range, text.slice(start, text.length - end));
      this.editor.endOperation();
      session.markUndoGroup();
    });
  }

  /** Lines and columns count from 1, and a column counts characters and not their halves. */
  goTo(line, column = 1) {
    this.#quietly(() => {
      this.editor.selection.moveTo(line - 1, this.#offset(line, column));
      this.editor.renderer.scrollCursorIntoView(null, 0.3);
    });
  }

  show(problems, warnings) {
    const { session } = this.editor;
    const placed = problems.filter(({ line }) => line);
    const words = ({ cause, hint }) => `${sentence(cause)} ${hint}`.trim();
    this.#markers.forEach((marker) => session.removeMarker(marker));
    this.#markers = placed.map(({ line, column, length }) => {
      const [from, to] = [column, column + length].map((each) => this.#offset(line, each));
      return session.addMarker(new Range(line - 1, Math.min(from, Math.max(to - 1, 0)), line - 1, to), "mistake", "text");
    });
    session.setAnnotations(placed.map((each) => ({ row: each.line - 1, type: "error", text: words(each) })));
    const visit = ({ line, column }) => () => {
      if (line) this.goTo(line, column);
      this.editor.focus();
    };
    $("problems").replaceChildren(
      ...problems.map((each) => button([html("strong", {}, each.line ? `Line ${each.line}: ` : ""), words(each)], visit(each))),
      ...warnings.map((warning) => html("p", { className: "warning" }, warning)),
    );
  }

  #offset(line, column) {
    return [...this.editor.session.getLine(line - 1)].slice(0, Math.max(column - 1, 0)).join("").length;
  }

  #quietly(action) {
    this.#quiet = true;
    try {
      action();
    } finally {
      this.#quiet = false;
    }
  }
}
