// Runs this bundle's model with onnxruntime-web, and checks it against example.json:
//
//     npm install onnxruntime-web
//     node example.mjs
//
// In a browser, `fetch` the three files in place of reading them. `decode` stays as it is.

import { readFile } from "node:fs/promises";
import * as ort from "onnxruntime-web";

const read = (name) => readFile(new URL(name, import.meta.url));
const metadata = JSON.parse(await read("metadata.json"));
const example = JSON.parse(await read("example.json"));
const session = await ort.InferenceSession.create(await read("model.onnx"));

// `rows` has metadata.n_times samples in microvolts for each of metadata.channels.
async function decode(rows) {
  const centred = rows.flatMap((row) => {
    const mean = row.reduce((sum, value) => sum + value) / row.length;
    return row.map((value) => value - mean);
  });
  const shape = [1, metadata.channels.length, metadata.n_times];
  const outputs = await session.run({ windows: new ort.Tensor("float32", Float32Array.from(centred), shape) });
  return Array.from(outputs[session.outputNames[0]].data);
}

const output = await decode(example.input);
const difference = Math.max(...output.map((value, i) => Math.abs(value - example.output[i])));
console.log(JSON.stringify({ classes: metadata.classes, output, difference }));
process.exitCode = difference <= example.tolerance ? 0 : 1;
