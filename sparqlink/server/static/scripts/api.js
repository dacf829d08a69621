// Calls to the server. A failure is an Error with the server's message, and its line and column if it has them.

export const get = (path, parameters = {}, signal) => json(send(withParameters(path, parameters), { signal }));

export const post = (path, document, signal) => json(sendJson(path, document, signal));

export const sendJson = (path, document, signal) => send(path, { ...posting(document), signal });

export const posting = (document) => ({
  method: "POST",
  headers: { "Content-Type": "application/json" },
  body: JSON.stringify(document),
});

export const withParameters = (path, parameters) => `${path}?${new URLSearchParams(parameters)}`;

/** Requests that are refused together wait for one answer. */
let asking = null;

export async function send(path, options = {}) {
  const token = sessionStorage.getItem("token");
  const headers = { ...options.headers, ...(token && { Authorization: `Bearer ${token}` }) };
  const response = await fetch(path, { ...options, headers }).catch((error) => {
    throw options.signal?.aborted ? error : new Error("The server does not answer. Is sparqlink serve still running?");
  });
  if (response.status === 401 && (await (asking ??= askForToken(Boolean(token))))) return send(path, options);
  if (response.ok) return response;
  if (response.headers.get("Content-Type") !== "application/json") throw new Error((await response.text()).trim());
  const { error, ...position } = await response.json();
  throw Object.assign(new Error(error), position, { status: response.status });
}

/** Gives a new abort signal at each call, and aborts the one before: only the newest answer is wanted. */
export function newestOnly(pageSignal) {
  let controller;
  return () => {
    controller?.abort();
    controller = new AbortController();
    return AbortSignal.any([controller.signal, pageSignal]);
  };
}

async function json(request) {
  const text = await (await request).text();
  return text ? JSON.parse(text) : null;
}

function askForToken(refused) {
  const dialog = document.getElementById("token");
  const form = dialog.querySelector("form");
  dialog.querySelector("p").textContent = refused
    ? "That token was refused. Try again."
    : "It is the SPARQLINK_TOKEN that the server was started with. This tab keeps it until you close it.";
  form.reset();
  dialog.returnValue = "";
  dialog.showModal();
  return new Promise((resolve) => {
    dialog.onclose = () => {
      const given = dialog.returnValue === "send";
      sessionStorage.setItem("token", given ? form.token.value : "");
      asking = null;
      resolve(given);
    };
  });
}
