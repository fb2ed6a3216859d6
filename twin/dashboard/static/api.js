// The token lives in this tab alone. There is no cookie, so another site has nothing to ride on.

const PATIENCE_MS = 10_000;

export class Refused extends Error {
  constructor(status, detail) {
    super(detail);
    this.status = status;
  }
}

export const signedIn = () => sessionStorage.getItem("token") !== null;

export function signOut() {
  sessionStorage.removeItem("token");
}

export function signIn(token) {
  sessionStorage.setItem("token", token.replace(/[^!-~]/g, ""));
}

export function get(path, parameters = {}) {
  const pairs = Object.entries(parameters).flatMap(([name, values]) =>
    [values ?? []].flat().map((value) => [name, value]),
  );
  return send("GET", `${path}?${new URLSearchParams(pairs)}`);
}

export async function send(method, path, body) {
  const token = sessionStorage.getItem("token");
  const response = await fetch(path, {
    method,
    headers: { "Content-Type": "application/json", ...(token !== null && { Authorization: `Bearer ${token}` }) },
    body: body && JSON.stringify(body),
    signal: AbortSignal.timeout(PATIENCE_MS),
  });
  const answer = response.status === 204 ? null : await response.json();
  if (!response.ok) throw new Refused(response.status, answer.detail);
  return answer;
}

export const explain = (error) => (error instanceof Refused ? error.message : "No answer: the request may not have arrived.");

/** Sends a request, and says in `output` what came of it. `done` is a text, or makes one of the answer. */
export async function act(output, done, ...request) {
  try {
    const answer = await send(...request);
    output.className = "";
    output.value = typeof done === "string" ? done : done(answer);
  } catch (error) {
    output.className = "alarm";
    output.value = explain(error);
  }
  dispatchEvent(new Event("acted"));
}
