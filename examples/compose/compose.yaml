services:
  web:
    build: .
    ports:
      - 3000:3000
    environment:
      GREETING: ${GREETING:-Hello}
    depends_on:
      redis:
        condition: service_healthy

  redis:
    image: redis:7
    command: redis-server --appendonly yes
    volumes:
      - counts:/data
    healthcheck:
      test: redis-cli ping

volumes:
  counts:
