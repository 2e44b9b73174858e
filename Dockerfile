FROM node:22-bookworm AS build
WORKDIR /app
COPY package.json package-lock.json .npmrc tsconfig.json ./
COPY scripts/ scripts/
COPY src/ src/
RUN npm ci
RUN npm prune --omit=dev --ignore-scripts

FROM node:22-bookworm-slim
WORKDIR /app
ENV NODE_ENV=production OCM_SIDECAR_CONFIG=/etc/ocm-sidecar/ocm-sidecar.yaml
COPY --from=build /app/package.json ./
COPY --from=build /app/node_modules/ node_modules/
COPY --from=build /app/dist/ dist/
RUN ln -s /app/dist/cli/main.js /usr/local/bin/ocm-sidecar && install -d -o node -g node -m 700 /var/lib/ocm-sidecar
USER node
VOLUME /var/lib/ocm-sidecar
EXPOSE 8080
HEALTHCHECK --interval=30s --timeout=10s --start-period=30s CMD ["ocm-sidecar", "health"]
ENTRYPOINT ["ocm-sidecar"]
CMD ["serve"]
