import { z } from 'zod';
import { PROBLEM_TYPE } from '../../http/problem.js';
import type { Route } from '../../http/route.js';
import { CONTENT_HEADERS, PARAMETERS, PROBLEMS, SCHEMAS, UPLOAD_HEADERS } from './components.js';
import { type Body, DESCRIPTIONS, type OperationDescription, type OperationId } from './operations.js';

let document: object | undefined;

/** Built once, from the routes of the first call. */
export function openApiDocument(routes: Record<OperationId, Route>): object {
  return (document ??= {
    openapi: '3.1.0',
    info: {
      title: 'piecestore',
      version: '1',
      description: 'Pieces, objects and links. Any node takes any request.',
    },
    servers: [{ url: '/' }],
    paths: paths(routes),
    components: {
      securitySchemes: { token: { type: 'http', scheme: 'bearer' } },
      schemas: mapValues(SCHEMAS, (schema) => ({
        ...z.toJSONSchema(schema, { io: 'input' }),
        $schema: undefined,
      })),
      responses: mapValues(PROBLEMS, (description) => ({
        description,
        content: { [PROBLEM_TYPE]: { schema: reference('schemas', 'Problem') } },
      })),
    },
  });
}

function paths(routes: Record<OperationId, Route>): object {
  const paths: Record<string, Record<string, object>> = {};
  for (const [id, route] of Object.entries(routes)) {
    const description: OperationDescription = DESCRIPTIONS[id as OperationId];
    const item = (paths[route.path] ??= {});
    item[route.method.toLowerCase()] = operation(id, route, description);
    if (!description.answers[206]) continue;
    const answers: OperationDescription['answers'] = {
      200: ['The headers of a GET.'],
      304: ['The client has it already.'],
    };
    if (description.answers[302]) answers[302] = description.answers[302];
    item.head = operation(`${id}Headers`, route, {
      ...description,
      summary: 'As GET, without the body',
      answers,
    });
  }
  return paths;
}

function operation(operationId: string, route: Route, description: OperationDescription): object {
  const { summary, request, answers } = description;
  const isDownload = 304 in answers;
  const place = (where: string, names: readonly string[]): object[] =>
    names.map((name) => ({ name, in: where, required: where === 'path', ...PARAMETERS[name] }));
  const problems = [
    403,
    ...(route.scope === 'none' ? [] : [401]),
    ...(route.operation ? [400, 500, 503] : []),
    ...(request ? [408, 413] : []),
    ...(route.conditional ? [412, 501] : []),
    ...(description.problems ?? []),
  ];
  return {
    operationId,
    summary,
    security: route.scope === 'none' ? [] : [{ token: [route.scope] }],
    parameters: [
      ...place('path', route.path.match(/(?<={)\w+/g) ?? []),
      ...place('query', route.query ?? []),
      ...place('header', isDownload ? ['Range', 'If-Range', 'If-Match', 'If-None-Match'] : []),
      ...place('header', route.conditional ? ['If-Match', 'If-None-Match'] : []),
      ...place('header', request === 'bytes' ? Object.keys(UPLOAD_HEADERS) : []),
    ],
    requestBody: request && { required: true, content: content([request]) },
    responses: {
      ...mapValues(answers, ([description, ...bodies]) => ({
        description,
        headers: isDownload ? CONTENT_HEADERS : undefined,
        content: bodies.length > 0 ? content(bodies) : undefined,
      })),
      ...Object.fromEntries(problems.map((status) => [status, reference('responses', status)])),
    },
  };
}

function content(bodies: Body[]): object {
  return Object.fromEntries(
    bodies.map((body): [string, object] => {
      if (body === 'bytes') return ['*/*', { schema: { type: 'string', format: 'binary' } }];
      if (body === 'text') return ['text/plain', { schema: { type: 'string' } }];
      return [
        'application/json',
        { schema: body === 'json' ? { type: 'object' } : reference('schemas', body) },
      ];
    }),
  );
}

function reference(section: string, name: string | number): object {
  return { $ref: `#/components/${section}/${name}` };
}

function mapValues<T>(record: Record<string, T>, map: (value: T) => object): object {
  return Object.fromEntries(Object.entries(record).map(([name, value]) => [name, map(value)]));
}
