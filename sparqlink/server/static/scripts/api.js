// Calls to the server. A failure is an Error with the server's message, and its line and column if it has them.

export const get = (path, parameters = {}, signal) => send(withParameters(path, parameters), { signal });

export const post = (path, document, signal) => send(path, { ...posting(document), signal });

export const posting = (document) => ({
  method: "POST",
  headers: { "Content-Type": "application/json" },
  body: JSON.stringify(document),
});

export const withParameters = (path, parameters) => `${path}?${new URLSearchParams(parameters)}`;

/** Requests that are refused together wait for one answer. */
let asking = null;

const activity = document.getElementById("activity");
let open = 0;

/** Gives the answer's JSON, or else its body as a blob. While any request lasts, a bar at the top shows that. */
export async function send(path, options = {}) {
  const token = sessionStorage.getItem("token");
  const headers = { ...options.headers, ...(token && { Authorization: `Bearer ${token}` }) };
  let response, body;
  activity.hidden = !++open;
  try {
    response = await fetch(path, { ...options, headers });
    body = await (response.headers.get("Content-Type") === "application/json" ? response.json() : response.blob());
  } catch (error) {
    if (options.signal?.aborted) throw error;
    const cutOff = "The answer was cut off, most likely by the server's time limit.";
    throw new Error(response ? cutOff : "The server does not answer. Is it still running?");
  } finally {
    activity.hidden = !--open;
  }
  if (response.status === 401 && (await (asking ??= askForToken(Boolean(token))))) return send(path, options);
  if (response.ok) return body;
  throw Object.assign(new Error(body.error ?? (await body.text()).trim()), body, { status: response.status });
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
