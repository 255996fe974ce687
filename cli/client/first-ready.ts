// Finds a node that answers, before a request is sent that could not be taken back. Nodes are asked whether they are
// ready in turn, as browsers try addresses (RFC 8305): the next is asked when one fails or is slow, and the first yes wins.

/** How long a node has before the next is asked too. */
const HEAD_START_MS = 250;

/** Undefined if none is ready. `ask` gives an HTTP status, and must end by itself, or when its signal aborts. */
export async function firstReady<T>(
  nodes: T[],
  ask: (node: T, signal: AbortSignal) => Promise<number>,
): Promise<T | undefined> {
  const over = new AbortController();
  const answers: Promise<T>[] = [];
  const isReady = async (node: T): Promise<T> => {
    const statusCode = await ask(node, over.signal);
    // A proxy may not pass this path on, and answer 404. It is up all the same.
    if (statusCode < 500) return node;
    throw new Error('not ready');
  };
  let timer: NodeJS.Timeout | undefined;
  try {
    for (const node of nodes) {
      const answer = isReady(node);
      answers.push(answer);
      const slow = new Promise<undefined>(
        (resolve) => (timer = setTimeout(() => resolve(undefined), HEAD_START_MS)),
      );
      const ready = await Promise.race([Promise.any(answers), answer, slow]).catch(() => undefined);
      clearTimeout(timer);
      if (ready !== undefined) return ready;
    }
    return await Promise.any(answers).catch(() => undefined);
  } finally {
    over.abort();
  }
}
