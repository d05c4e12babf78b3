// The one place that talks to the service.

export class Refusal extends Error {
  constructor(status, { code, message }) {
    super(message);
    Object.assign(this, { status, code });
  }
}

const UNANSWERED = "The service did not answer. Check the journal before you repeat a command.";

export async function call(method, path, body, patienceMs = 30_000) {
  let response, answer;
  try {
    response = await fetch(`/api/${path}`, {
      method,
      headers: body ? { "Content-Type": "application/json" } : {},
      body: body && JSON.stringify(body),
      signal: AbortSignal.timeout(patienceMs),
    });
    answer = response.status === 204 ? null : await response.json();
  } catch {
    throw new Refusal(0, { code: "unanswered", message: UNANSWERED });
  }
  if (!response.ok) throw new Refusal(response.status, answer);
  return answer;
}

export const get = (path, patienceMs) => call("GET", path, undefined, patienceMs);

export const query = (fields) =>
  new URLSearchParams(Object.entries(fields).filter(([, value]) => value != null && value !== ""));

/** For what is fetched again anyway. Loss of contact has its own banner. */
export function untilNextTime(error) {
  if (!(error instanceof Refusal)) throw error;
}
