// Links the page to the server: it passes on views to be drawn, and tells of keys, clicks and flashes.

import { Clock } from "./clock.js";
import * as display from "./display.js";
import { Flasher } from "./flasher.js";

const { byId } = display;
const REPLACED = 4000; // The code with which the server says that another tab has taken over.

const modeButtons = [...document.querySelectorAll("[data-mode]")];
const socket = new WebSocket(`ws://${location.host}/socket`);
const clock = new Clock();
let view = null;
let trialNumber = null;
let isWarned = false;

function send(message) {
  if (socket.readyState === WebSocket.OPEN) socket.send(JSON.stringify(message));
}

const flasher = new Flasher(
  display.cells,
  (index, time) => send({ type: "flash", trial: trialNumber, index, time: clock.toLsl(time) }),
  () => send({ type: "done" }),
);

function pause() {
  send({ type: "pause" });
  flasher.stop();
}

const isTyping = () => Boolean(view?.running && !view.resting);

// A button that is `disabled` would lose the focus.
function enable(button, isEnabled) {
  button.setAttribute("aria-disabled", !isEnabled);
}

function onPress(button, action) {
  button.onclick = () => {
    if (button.getAttribute("aria-disabled") !== "true") action();
  };
}

function showControls() {
  const isReady = isWarned && view !== null && clock.isSet && socket.readyState === WebSocket.OPEN;
  const isPossible = (mode) => isReady && view.possibleModes.includes(mode);
  for (const button of modeButtons) enable(button, isPossible(button.dataset.mode));
  display.write(byId("pause"), view?.mode && !isTyping() ? "Go on" : "Pause");
  enable(byId("pause"), isReady && (isTyping() || isPossible(view.mode)));
  enable(byId("delete"), isReady && view.letters.length > 0 && view.mode !== "calibrate");
  enable(byId("copy-text"), view?.letters.length > 0);
  byId("delay").readOnly = !isReady || view.running;
}

function followTrial() {
  const trial = view.trial;
  const isNew = trial !== null && trial.number !== trialNumber;
  if (isNew) {
    trialNumber = trial.number;
    flasher.play(trial, view.interval);
  }
  // Only a page that has shown the warning, and that can be seen, may flash.
  if (isNew && (!isWarned || document.hidden)) pause();
  else if (trial === null || trial.stop) flasher.stop();
}

function warn() {
  // The text's file is that of one sitting, so a reload is not warned again, and another person is.
  isWarned = sessionStorage.getItem("warned") === view.textFile;
  if (isWarned) focusNextStep();
  else byId("warning").showModal();
}

function focusNextStep() {
  const first = modeButtons.find((button) => button.dataset.mode === (view.model ? "model" : "calibrate"));
  (view.mode ? byId("pause") : first).focus();
}

function show(next) {
  const earlier = view;
  view = next;
  const changed = (...keys) => keys.some((key) => JSON.stringify(view[key]) !== JSON.stringify(earlier?.[key]));
  if (earlier === null) display.showOnce(view);
  if (changed("copy", "letters", "mode")) display.showTexts(view);
  display.showState(view);
  // Nothing but the grid moves while it flashes.
  if (view.trial === null || earlier === null || !view.running) {
    display.showSignal(view.headset);
    display.showFrames(flasher);
  }
  display.showMessage(view.message);
  if (earlier === null) warn();
  if (view.running && changed("running")) scrollTo(0, 0);
  followTrial();
}

function ping() {
  send({ type: "ping", sent: performance.now() });
}

function start(mode) {
  if (view.mode !== "calibrate" || mode === "calibrate") return send({ type: mode });
  byId("discard").onclick = () => {
    byId("question").close();
    send({ type: mode });
  };
  byId("question").showModal();
}

async function copyText() {
  const button = byId("copy-text");
  try {
    await navigator.clipboard.writeText(display.textOf(view));
    button.textContent = "Copied";
  } catch {
    getSelection().selectAllChildren(byId("text"));
    button.textContent = "Ctrl+C";
  }
  setTimeout(() => (button.textContent = "Copy"), 2000);
}

function onKey(event) {
  if (event.key === "Escape") return pause();
  const isTaken = event.ctrlKey || event.metaKey || event.altKey || event.target.closest("input, dialog");
  const id = { p: "pause", backspace: "delete", delete: "delete" }[event.key.toLowerCase()];
  if (id === undefined || isTaken || event.repeat) return;
  event.preventDefault();
  byId(id).click();
}

socket.onopen = () => {
  ping();
  setInterval(ping, 250);
};

socket.onmessage = ({ data }) => {
  const received = performance.now();
  const message = JSON.parse(data);
  if (message.view) show(message.view);
  else clock.add(message.pong, message.clock, received);
  if (!message.view && !clock.isSet) ping();
  showControls();
};

socket.onclose = ({ code }) => {
  flasher.stop();
  showControls();
  byId("mode").textContent = "Stopped";
  const text = code === REPLACED ? "The speller has moved to another tab." : "The speller has ended. Its recordings are kept.";
  if (view?.message.kind !== "error") display.showMessage({ text, kind: "warning" });
};

for (const button of modeButtons) onPress(button, () => start(button.dataset.mode));
onPress(byId("pause"), () => (isTyping() ? pause() : send({ type: "resume" })));
onPress(byId("delete"), () => send({ type: "delete" }));
onPress(byId("copy-text"), copyText);
onPress(byId("keep"), () => byId("question").close());
onPress(byId("accept"), () => {
  isWarned = true;
  sessionStorage.setItem("warned", view.textFile);
  byId("warning").close();
  showControls();
  focusNextStep();
});
byId("warning").addEventListener("close", () => isWarned || byId("warning").showModal());
byId("delay").addEventListener("change", ({ target }) => {
  if (target.reportValidity()) send({ type: "delay", seconds: target.valueAsNumber / 1000 });
});
document.addEventListener("keydown", onKey);
document.addEventListener("visibilitychange", () => document.hidden && pause());
showControls();
