import { dirname, join, relative } from 'node:path';
import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import typescript from 'typescript-eslint';

const SOURCE = ['{cli,common,node,operator}/**/*.ts'];
const NETWORK = ['express', 'ioredis', 'undici', 'node:http', 'node:https', 'node:net'];

const BELOW_ENGINES = ['common', 'node/disk', 'node/receipts'];
const ENGINES = [...BELOW_ENGINES, 'node/catalog', 'node/hashstore'];
const REPLICA = [...ENGINES, 'node/gc', 'node/replication'];
const HTTP = [...REPLICA, 'node/metrics', 'node/api/http', 'node/api/security'];

/** The writer's deciding code, which the verifier must not share: a mistake in it has to be made twice. */
const DECIDING =
  /^node\/(catalog\/(catalog\.|read\/)|hashstore\/(engine|log-store)\.|\w+\/compaction\/(?!receipt-pins))/;

/** What each folder may import besides itself. A file belongs to the last layer that holds it. */
const LAYERS = {
  common: { imports: [] },
  node: { imports: ['common'] },
  'node/disk': { imports: ['common'], offline: true },
  'node/receipts': { imports: BELOW_ENGINES, offline: true },
  'node/catalog': { imports: BELOW_ENGINES, offline: true },
  'node/hashstore': { imports: BELOW_ENGINES, offline: true },
  'node/gc': { imports: ENGINES, offline: true },
  'node/verifier': { imports: ENGINES, except: DECIDING, offline: true },
  'node/replication': { imports: REPLICA, offline: true },
  'node/writer': { imports: REPLICA, offline: true },
  'node/fsck': { imports: [...REPLICA, 'node/writer', 'node/verifier'], offline: true },
  'node/metrics': { imports: [...REPLICA, 'node/writer', 'node/verifier'] },
  'node/api': { imports: HTTP },
  'node/api/http': { imports: HTTP },
  'node/api/security': { imports: HTTP },
  'node/api/native': { imports: HTTP },
  'node/api/s3': { imports: HTTP },
  'node/transport': { imports: ['common', 'node/replication', 'node/api/http', 'node/api/security'] },
  operator: { imports: ['common'] },
  'operator/plan': { imports: ['common', 'operator/platform.js', 'operator/plain-data.js'], offline: true },
  'operator/local': { imports: ['common', 'operator'], except: /^operator\/kubernetes\// },
  'operator/kubernetes': { imports: ['common', 'operator'], except: /^operator\/local\// },
  cli: { imports: ['common', 'node', 'operator'] },
};

/** Unlike `no-restricted-imports` it resolves paths, since a name such as `catalog` is used at several depths. */
const importsRule = {
  meta: { schema: [{ type: 'string' }] },
  create(context) {
    const [folder] = context.options;
    const { imports, except, offline } = LAYERS[folder];
    const isAllowed = (specifier) => {
      if (!specifier.startsWith('.')) return !(offline && NETWORK.includes(specifier));
      const path = relative(import.meta.dirname, join(dirname(context.filename), specifier));
      return (
        [folder, ...imports].some((allowed) => `${path}/`.startsWith(`${allowed}/`)) && !except?.test(path)
      );
    };
    return {
      'ImportDeclaration, ImportExpression, ExportAllDeclaration, ExportNamedDeclaration'({ source }) {
        if (typeof source?.value !== 'string' || isAllowed(source.value)) return;
        context.report({
          node: source,
          message: `${folder} may not depend on this: see docs/architecture.md.`,
        });
      },
    };
  },
};
const plugins = { layers: { rules: { imports: importsRule } } };

function layer(folder) {
  return { files: [`${folder}/**/*.ts`], plugins, rules: { 'layers/imports': ['error', folder] } };
}

export default defineConfig(
  { ignores: ['dist', 'build', '.piecestore'] },
  js.configs.recommended,
  typescript.configs.recommended,
  {
    rules: {
      'no-undef': 'off',
      '@typescript-eslint/no-unused-vars': [
        'error',
        { argsIgnorePattern: '^_', varsIgnorePattern: '^_$', ignoreRestSiblings: true },
      ],
    },
  },
  {
    files: SOURCE,
    extends: [typescript.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      '@typescript-eslint/no-unused-vars': ['error', { argsIgnorePattern: '^_', ignoreRestSiblings: true }],
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      curly: ['error', 'multi-line'],
      'no-sequences': ['error', { allowInParentheses: false }],
      'max-depth': ['error', 4],
      'max-lines': ['error', 400],
    },
  },
  ...Object.keys(LAYERS).map(layer),
);
