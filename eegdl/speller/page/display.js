// Draws what the server says is to be shown.

const SURE = 0.9; // Letters with a lower posterior are marked.
const GRADES = { good: "good", hum: "mains hum", noisy: "noisy", flat: "flat", missing: "no values" };
const WORDS = { "<": "DEL", "|": "PAUSE" };
const MODES = { calibrate: "Calibrating", model: "Spelling with the model", uncalibrated: "Spelling with no calibration" };

export const byId = (id) => document.getElementById(id);
export const cells = new Map();
export const textOf = (view) => view.letters.map(({ symbol }) => spaced(symbol)).join("");

const spaced = (symbol) => symbol.replace("_", " ");

function element(tag, text, className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}

// A text that has not changed is left alone, so that it stays selected and is not read out again.
export function write(target, text) {
  if (target.textContent !== text) target.textContent = text;
}

export function showMessage({ text, kind }) {
  write(byId("message"), text);
  byId("message").className = kind;
}

export function showOnce(view) {
  for (const symbol of view.rows.join("")) {
    const cell = element("span", WORDS[symbol] ?? symbol, symbol in WORDS ? "word" : "");
    cell.dataset.symbol = symbol;
    cells.set(symbol, cell);
  }
  byId("grid").append(...cells.values());
  byId("rate").textContent = (1 / view.interval).toFixed(1);
  byId("delay").value = 1000 * view.screenDelay;
  byId("file").textContent = view.textFile;
  const { text, seconds } = view.copy;
  const duration = seconds < 90 ? `${Math.round(seconds)} seconds` : `${Math.round(seconds / 60)} minutes`;
  byId("duration").textContent = `Calibration copies ${text} in about ${duration}, and then trains for about a minute.`;
}

export function showTexts(view) {
  const { text, done } = view.copy;
  const stateOf = (index) => (index < done ? "done" : index === done ? "current" : "");
  byId("copy").replaceChildren(...[...text].map((symbol, index) => element("span", symbol, stateOf(index))));
  byId("copied").textContent = `${done} of its ${[...text].length} letters are copied.`;
  byId("copy").hidden = view.mode !== "calibrate";
  byId("text").hidden = view.mode === "calibrate";
  const marked = ({ symbol, posterior }) => element("span", spaced(symbol), posterior < SURE ? "unsure" : "");
  byId("text").replaceChildren(...view.letters.map(marked));
  byId("text").scrollTop = byId("text").scrollHeight;
}

export function showState({ mode, running, resting, training, model, simulated }) {
  const state = !running ? "paused" : resting ? "paused by the wearer" : null;
  const doing = [MODES[mode], state].filter(Boolean).join(": ");
  write(byId("mode"), training ? "Training" : mode ? doing : "Not running");
  byId("simulated").hidden = !simulated;
  byId("training").hidden = !training;
  if (training) {
    byId("training").querySelector("progress").value = training.share;
    write(byId("training").querySelector("p"), `${training.step}. ${training.seconds} s so far.`);
  }
  byId("simulated-model").hidden = !model?.simulated;
  const none = "None is loaded. Calibrate, or start the speller with the folder of an earlier sitting.";
  write(byId("model"), model ? `${model.name}, from ${model.path}\n${model.verdict}` : none);
}

export function showSignal({ name, channels, wanted, inSight }) {
  byId("help").hidden = name !== null;
  write(byId("headset"), name ?? "No headset yet.");
  if (inSight) {
    const needed = wanted ? `The stream “${wanted}” is needed.` : "A stream of type EEG is needed, or one that --eeg names.";
    write(byId("streams"), `${needed} In sight: ${inSight.join(", ") || "no stream"}.`);
  }
  const size = ({ grade, microvolts }) => (grade === "missing" ? "" : `, ${Math.round(microvolts)} µV`);
  const described = (channel) => element("li", `${channel.name}: ${GRADES[channel.grade]}${size(channel)}`, channel.grade);
  byId("channels").replaceChildren(...channels.map(described));
}

export function showFrames({ frames, dropped, period }) {
  const isUneven = dropped > 0.01 * frames;
  write(byId("frames"), `${Math.round(1000 / period)} frames a second. Dropped: ${dropped} of ${frames}.`);
  byId("frames").className = isUneven ? "warning" : "quiet";
  byId("dropped").hidden = !isUneven;
}
