FROM node:22-slim AS build
WORKDIR /app
COPY . .
RUN node --check server.js && date -u >built-at

FROM node:22-slim
WORKDIR /app
COPY --from=build /app/server.js /app/built-at ./
USER node
EXPOSE 3000
CMD ["node", "server.js"]
