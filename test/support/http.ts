import { request as nodeRequest } from 'node:http';

export interface Sending {
  /** The user, whom the test app reads from a header. */
  as?: object;
  headers?: Record<string, string | undefined>;
}

/** Sends `'POST /books'` with a body: bytes, a form, or anything else as JSON. */
export async function send(origin: string, line: string, body?: unknown, sending: Sending = {}) {
  const [method, path] = line.split(' ');
  let bytes: Buffer | undefined;
  let type: string | undefined;
  if (body instanceof FormData || body instanceof URLSearchParams) {
    const encoded = new Response(body);
    type = encoded.headers.get('content-type')!;
    bytes = Buffer.from(await encoded.arrayBuffer());
  } else if (body !== undefined) {
    type = 'application/json';
    bytes = Buffer.isBuffer(body) ? body : Buffer.from(JSON.stringify(body));
  }
  const all = {
    'content-type': type,
    'content-length': bytes && String(bytes.length),
    'x-user': sending.as && JSON.stringify(sending.as),
    ...sending.headers,
  };
  const headers = Object.fromEntries(Object.entries(all).filter(([, value]) => value));
  return new Promise<{ status: number; headers: any; body: any; bytes: Buffer }>(
    (resolve, reject) => {
      const request = nodeRequest(origin, { method, path, headers, agent: false }, (response) => {
        const chunks: Buffer[] = [];
        response.on('error', reject).on('data', (chunk) => chunks.push(chunk));
        response.on('end', () => {
          const received = Buffer.concat(chunks);
          const isJson =
            /[/+]json/.test(response.headers['content-type'] ?? '') && received.length > 0;
          const parsed = isJson ? JSON.parse(received.toString()) : received.toString();
          resolve({
            status: response.statusCode!,
            headers: response.headers,
            body: parsed,
            bytes: received,
          });
        });
      });
      request.on('error', reject).end(bytes);
    },
  );
}

/** Issues as `'path code'`. */
export function brief(issues: { path: unknown[]; code: string }[]) {
  return issues.map(({ path, code }) => `${path.join('.')} ${code}`.trim());
}

/** A multipart form. A `File` is sent as a file. */
export function multipart(entries: [string, string | File][]) {
  const form = new FormData();
  for (const [key, value] of entries) form.append(key, value);
  return form;
}
