// What every part of the page needs: elements, messages, and calls to the server.

export const $ = (id) => document.getElementById(id);

/** A new element. Its children are nodes or text, and never markup. */
export function html(tag, properties = {}, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children.flat().filter(Boolean));
  return element;
}

export function svg(tag, attributes = {}, ...children) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children);
  return element;
}

export const button = (label, onclick, more = {}) => html("button", { onclick, ...more }, label);

/** `rows` begin with the header. */
export function table([header, ...rows]) {
  const cell = (each, i) => html("td", { className: header[i] === "Result" ? "value" : "" }, each);
  return html(
    "table",
    {},
    html("thead", {}, html("tr", {}, header.map((each) => html("th", {}, each)))),
    html("tbody", {}, rows.map((row) => html("tr", {}, row.map(cell)))),
  );
}

export const sentence = (text) => text[0].toUpperCase() + text.slice(1) + (/[.?]$/.test(text) ? "" : ".");

let fading;

export function toast(message) {
  Object.assign($("toast"), { textContent: message, hidden: !message });
  clearTimeout(fading);
  fading = setTimeout(() => ($("toast").hidden = true), 3000 + 40 * message.length);
}

/** One line under the header for each `key`. Without a message, it goes. */
export function banner(key, message, { alarm = false, actions = [] } = {}) {
  const id = `banner-${key}`;
  if ($(id)?.firstChild.textContent === message) return;
  $(id)?.remove();
  if (!message) return;
  const close = button("✕", () => banner(key), { className: "close", ariaLabel: "Dismiss" });
  const className = alarm ? "banner alarm" : "banner";
  $("banners").append(html("div", { id, className }, html("span", {}, message), actions, !alarm && close));
}

/** Resolves to the text given, or to true if there is no `value` to edit; to null on Cancel. */
export function ask(question, yes, value) {
  const dialog = $("ask-dialog");
  $("question").textContent = question;
  $("yes").textContent = yes;
  Object.assign($("answer"), { hidden: value === undefined, value: value ?? "" });
  dialog.returnValue = "";
  dialog.showModal();
  if (value === undefined) $("no").focus();
  else $("answer").setSelectionRange(0, value.lastIndexOf("."));
  return new Promise((resolve) => {
    dialog.onclose = () => resolve(dialog.returnValue ? value === undefined || $("answer").value : null);
  });
}

/** The server will not do it, and says why. */
export class Refused extends Error {}
export class Offline extends Error {}

/** `folder` goes with each call, since a later server on this port may serve another. */
export const server = { folder: undefined, offline: false, onreturn: () => {} };

export async function call(name, given = {}) {
  const body = JSON.stringify({ ...given, folder: server.folder });
  const response = await fetch(`/call/${name}`, { method: "POST", body }).catch(() => null);
  if (response?.status === 500) throw new Refused("spn itself failed. The terminal has the details.");
  const answer = response?.ok && (await response.json().catch(() => null));
  const wasOffline = server.offline;
  server.offline = !answer;
  const advice = "Your text is kept. Start spn edit on this file again, and open the address that it prints.";
  banner("offline", answer ? "" : `The server does not answer. ${advice}`, { alarm: true });
  if (!answer) throw new Offline();
  if (wasOffline) server.onreturn();
  if (answer.refused) throw new Refused(`${sentence(answer.refused.cause)} ${answer.refused.hint}`.trim());
  return answer;
}

addEventListener("unhandledrejection", (event) => {
  if (event.reason instanceof Refused) toast(event.reason.message);
  if (event.reason instanceof Refused || event.reason instanceof Offline) event.preventDefault();
});

/** A function that runs its tasks one after another. It is async so that its caller gets a promise
 * which nothing has caught yet: only then is a refusal shown. */
export function inTurn() {
  let last = Promise.resolve();
  return async (task) => {
    const result = last.then(task);
    last = result.catch(() => {});
    return result;
  };
}

/** Storage may be full or forbidden. `write` says whether it worked, and without a value removes. */
export const stored = (kind) => ({
  read(key) {
    try {
      return JSON.parse(window[kind].getItem(key));
    } catch {
      return null;
    }
  },
  write(key, value) {
    try {
      window[kind].removeItem(key);
      if (value) window[kind].setItem(key, JSON.stringify(value));
      return true;
    } catch {
      return false;
    }
  },
});
