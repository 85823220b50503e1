// Draws what the server says is to be shown, and tells it of clicks and flashes.

import { Clock } from "./clock.js";
import { Flasher } from "./flasher.js";

const REPLACED = 4000; // The code with which the server says that another tab has taken over.
const SURE = 0.9; // Letters with a lower posterior are marked.
const GRADES = { good: "good", hum: "mains hum", noisy: "noisy", flat: "flat", missing: "no values" };

const byId = (id) => document.getElementById(id);
const modeButtons = document.querySelectorAll("[data-mode]");
const socket = new WebSocket(`ws://${location.host}/socket`);
const clock = new Clock();
const cells = new Map();
let view = null;
let trialNumber = null;
let isWarned = false;

function send(message) {
  if (socket.readyState === WebSocket.OPEN) socket.send(JSON.stringify(message));
}

const flasher = new Flasher(
  cells,
  (index, time) => send({ type: "flash", trial: trialNumber, index, time: clock.toLsl(time) }),
  () => send({ type: "done" }),
);

function element(tag, text, className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}

function pause() {
  send({ type: "pause" });
  flasher.stop();
}

function showMessage({ text, kind }) {
  if (byId("message").textContent !== text) Object.assign(byId("message"), { textContent: text, className: kind });
}

function showOnce() {
  for (const symbol of view.rows.join("")) cells.set(symbol, element("span", symbol));
  byId("grid").append(...cells.values());
  byId("rate").textContent = (1 / view.interval).toFixed(1);
  byId("delay").value = 1000 * view.screenDelay;
}

function showTexts() {
  const { text, done } = view.copy ?? { text: "" };
  const stateOf = (index) => (index < done ? "done" : index === done ? "current" : "");
  byId("copy").replaceChildren(...[...text].map((symbol, index) => element("span", symbol, stateOf(index))));
  const letters = view.letters.map(({ symbol, posterior }) => element("span", symbol, posterior < SURE ? "unsure" : ""));
  byId("text").replaceChildren(...letters);
  byId("text").scrollLeft = byId("text").scrollWidth;
}

function showSignal() {
  byId("simulated").hidden = !view.simulated;
  byId("headset").textContent = view.headset ?? "No headset yet.";
  const described = ({ name, grade, microvolts }) => element("li", `${name}: ${GRADES[grade]}, ${Math.round(microvolts)} µV`, grade);
  byId("channels").replaceChildren(...view.channels.map(described));
}

function showFrames() {
  const { frames, dropped, period } = flasher;
  byId("frames").textContent = `${Math.round(1000 / period)} frames a second. Dropped: ${dropped} of ${frames}.`;
  byId("frames").className = dropped > 0.01 * frames ? "warning" : "quiet";
}

function showControls() {
  const isReady = isWarned && clock.isSet && socket.readyState === WebSocket.OPEN;
  for (const button of modeButtons) button.disabled = !(isReady && view?.possibleModes.includes(button.dataset.mode));
  byId("pause").disabled = !(isReady && view?.running);
  byId("delay").disabled = !isReady || view?.running;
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

function show(next) {
  const earlier = view;
  view = next;
  const changed = (...keys) => keys.some((key) => JSON.stringify(view[key]) !== JSON.stringify(earlier?.[key]));
  if (earlier === null) showOnce();
  if (changed("copy", "letters")) showTexts();
  // Nothing but the grid moves while it flashes.
  if (view.trial === null) {
    showSignal();
    showFrames();
  }
  showMessage(view.message);
  followTrial();
}

function ping() {
  send({ type: "ping", sent: performance.now() });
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
  const text = code === REPLACED ? "The speller has moved to another tab." : "The speller has ended. Its recordings are kept.";
  if (view?.message.kind !== "error") showMessage({ text, kind: "warning" });
};

for (const button of modeButtons) button.onclick = () => send({ type: button.dataset.mode });
byId("pause").onclick = pause;
byId("delay").onchange = ({ target }) => target.reportValidity() && send({ type: "delay", seconds: target.valueAsNumber / 1000 });
document.onkeydown = ({ key }) => key === "Escape" && pause();
document.onvisibilitychange = () => document.hidden && pause();

byId("accept").onclick = () => {
  isWarned = true;
  byId("warning").close();
  showControls();
};
byId("warning").onclose = () => isWarned || byId("warning").showModal();
byId("warning").showModal();
