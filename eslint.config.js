import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import typescript from 'typescript-eslint';

const SOURCE = ['{cli,common,node,operator}/**/*.ts'];
const NETWORK = ['express', 'ioredis', 'undici', 'node:http', 'node:https', 'node:net'];

/** Keeps the files of a folder from importing the named folders or modules of ours, and the named packages. */
function layer(folder, forbidden, packages = []) {
  const message = `${folder} may not depend on this: see docs/architecture.md.`;
  return {
    files: [`${folder}/**/*.ts`],
    rules: {
      'no-restricted-imports': [
        'error',
        {
          paths: packages.map((name) => ({ name, message })),
          patterns: [{ regex: `^(\\.\\./)+(${forbidden.join('|')})(/|\\.js$)`, message }],
        },
      ],
    },
  };
}

const ABOVE_NODE = ['operator', 'cli'];
const ABOVE_ENGINES = [...ABOVE_NODE, 'gc', 'replication', 'api', 'writer'];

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
  layer('common', ['node', 'operator', 'cli']),
  layer('operator', ['node', 'cli']),
  layer('node', ABOVE_NODE),
  layer('node/replication', [...ABOVE_NODE, 'api', 'writer', 'verifier'], NETWORK),
  layer('node/gc', [...ABOVE_NODE, 'api', 'writer', 'verifier'], NETWORK),
  layer('node/hashstore', [...ABOVE_ENGINES, 'catalog', 'verifier'], NETWORK),
  layer('node/catalog', [...ABOVE_ENGINES, 'hashstore', 'verifier'], NETWORK),
  layer('node/verifier', ABOVE_ENGINES),
);
