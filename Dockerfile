# One image runs the operator, the writers and the verifiers.
ARG BASE=node:26-slim

FROM ${BASE} AS build
WORKDIR /app
COPY package.json package-lock.json .npmrc ./
RUN npm ci --ignore-scripts --no-audit --no-fund
COPY . .
RUN npx tsc --noCheck --incremental false --tsBuildInfoFile null --declaration false \
  && npm prune --omit=dev --ignore-scripts --no-audit --no-fund \
  && chmod +x dist/cli/main.js

FROM ${BASE}
LABEL org.opencontainers.image.title=piecestore org.opencontainers.image.licenses=Apache-2.0
WORKDIR /app
COPY --from=build /app/node_modules node_modules
COPY --from=build /app/dist dist
COPY package.json LICENSE ./
RUN mkdir -p /usr/local/bin && ln -s /app/dist/cli/main.js /usr/local/bin/piecestore
# Disk reads, syncs and name look-ups share this pool, and Node's default of four lets one starve the others.
ENV NODE_ENV=production UV_THREADPOOL_SIZE=16
# Left to themselves, malloc and V8 keep tens of megabytes more than the process needs.
ENV MALLOC_ARENA_MAX=2 NODE_OPTIONS=--max-semi-space-size=8
# A number, so that Kubernetes can tell that it is not root.
USER 65532:65532
EXPOSE 7070
ENTRYPOINT ["piecestore"]
CMD ["--help"]
