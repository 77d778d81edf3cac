// Calls to the server, and the progress of its jobs.

import { $, make, say } from "./dom.js";

const token = new URLSearchParams(location.search).get("token");

async function call(method, path, body) {
  const json = body !== undefined && !(body instanceof FormData);
  const headers = { "X-Token": token, ...(json && { "Content-Type": "application/json" }) };
  const response = await fetch(`/api/${path}`, { method, headers, body: json ? JSON.stringify(body) : body })
    .catch(() => {
      throw new Error("The app did not answer. It has stopped, or the file is too large for it.");
    });
  if (response.ok) return response;
  throw new Error((await response.json().catch(() => ({}))).error ?? response.statusText);
}

export const ask = async (path, method = "GET") => (await call(method, path)).json();

// Gives the job's last status, or nothing if it was cancelled.
export async function run(path, body) {
  const response = await call("POST", path, body);
  return response.status === 202 ? follow() : response.json();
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
