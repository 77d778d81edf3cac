// Calls to the server, and the progress of its jobs.

import { $, make, say } from "./dom.js";

const token = new URLSearchParams(location.search).get("token");

async function call(method, path, body, keepalive = false) {
  const json = body !== undefined && !(body instanceof FormData);
  const headers = { "X-Token": token, ...(json && { "Content-Type": "application/json" }) };
  const response = await fetch(`/api/${path}`, { method, headers, keepalive, body: json ? JSON.stringify(body) : body })
    .catch(() => {
      throw new Error("The app did not answer. It has stopped, or the file is too large for it.");
    });
  if (response.ok) return response;
  throw new Error((await response.json().catch(() => ({}))).error ?? response.statusText);
}

export const ask = async (path, method = "GET") => (await call(method, path)).json();

// Saves `record` on the server, or deletes it if it is null. The request outlives a reload.
export function keep(path, record) {
  const address = `${path}?sent=${Math.round(1000 * (performance.timeOrigin + performance.now()))}`;
  const small = JSON.stringify(record).length < 8000; // browsers limit what outlives a page
  return call(record ? "PUT" : "DELETE", address, record ?? undefined, small)
    .catch((error) => say($("#error"), `Your last change could not be kept. ${error.message}`));
}

// Gives the job's last status, with what the server said at its start; or nothing if it was cancelled.
export async function run(path, body) {
  const response = await call("POST", path, body);
  const answer = await response.json();
  if (response.status !== 202) return answer;
  const status = await follow();
  return status && { ...answer, ...status };
}

export async function follow() {
  const began = Date.now();
  let status = { state: "running", stage: "Starting" };
  $("#progress").hidden = false;
  try {
    while (status.state === "running") {
      const seconds = Math.round((Date.now() - began) / 1000);
      $("#stage").textContent = `${status.stage}… ${seconds} s`;
      status = await ask(`job?${new URLSearchParams({ stage: status.stage })}`);
    }
  } finally {
    $("#progress").hidden = true;
  }
  if (status.state === "failed") throw new Error(status.error);
  if (status.state === "done") return status;
  say($("#said"), "Cancelled. Nothing has changed.");
}

export async function download(path) {
  if (!(await run(path))) return;
  const response = await call("GET", path);
  const name = response.headers.get("Content-Disposition").match(/filename="?([^"]+)/)[1];
  const href = URL.createObjectURL(await response.blob());
  make("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

// An event handler that clears the last message, and shows any error.
export const handler = (work) => async (event) => {
  if (event?.type === "submit") event.preventDefault();
  say($("#error"), "");
  say($("#said"), "");
  try {
    await work(event);
  } catch (error) {
    say($("#error"), error.message);
  }
};
