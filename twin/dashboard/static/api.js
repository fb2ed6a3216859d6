// The token lives in this tab alone. There is no cookie, so another site has nothing to ride on.

const PATIENCE_MS = 10_000;

export class Refused extends Error {
  constructor(status, detail) {
    super(detail);
    this.status = status;
  }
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
    headers: { "Content-Type": "application/json", ...(token && { Authorization: `Bearer ${token}` }) },
    body: body && JSON.stringify(body),
    signal: AbortSignal.timeout(PATIENCE_MS),
  });
  const answer = response.status === 204 ? null : await response.json();
  if (!response.ok) throw new Refused(response.status, answer.detail);
  return answer;
}

/** Sends a request, and says in `output` what came of it. */
export async function act(output, done, ...request) {
  try {
    await send(...request);
    output.className = "";
    output.value = done;
  } catch (error) {
    output.className = "alarm";
    output.value = error instanceof Refused ? error.message : "No answer: the request may not have arrived.";
  }
}
