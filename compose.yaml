# Sealedlot on PostgreSQL. docs/deployment.md says how to make the three passwords in .env.
# It needs Compose 2.23.1 or later.
name: sealedlot

x-sealedlot: &sealedlot
  build: .
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

# Each is taken from .env. An empty one counts as not set.
x-settings: &settings
  SEALEDLOT_KEY_FILE: /keys/master.key
  SEALEDLOT_CHECKPOINT_DIR: /checkpoints
  SEALEDLOT_KEY_URL: ${SEALEDLOT_KEY_URL:-}
  SEALEDLOT_KEY_TOKEN_FILE: ${SEALEDLOT_KEY_TOKEN_FILE:-}
  SEALEDLOT_TIMESTAMP_URL: ${SEALEDLOT_TIMESTAMP_URL:-}
  SEALEDLOT_TIMESTAMP_ROOT: ${SEALEDLOT_TIMESTAMP_ROOT:-}
  SEALEDLOT_ADMIN_TOKEN: ${SEALEDLOT_ADMIN_TOKEN:-}
  SEALEDLOT_REQUIRE_TOTP: ${SEALEDLOT_REQUIRE_TOTP:-}
  SEALEDLOT_IDLE_MINUTES: ${SEALEDLOT_IDLE_MINUTES:-}
  SEALEDLOT_OUTBOUND_HOSTS: ${SEALEDLOT_OUTBOUND_HOSTS:-}
  SEALEDLOT_PUBLIC_URL: ${SEALEDLOT_PUBLIC_URL:-}
  SEALEDLOT_SMTP_URL: ${SEALEDLOT_SMTP_URL:-}
  SEALEDLOT_MAIL_FROM: ${SEALEDLOT_MAIL_FROM:-}
  SEALEDLOT_MAIL_DIR: ${SEALEDLOT_MAIL_DIR:-}
  # A proxy on this machine arrives from Docker's gateway, which has a private address. Only this machine
  # can reach the port.
  FORWARDED_ALLOW_IPS: ${FORWARDED_ALLOW_IPS:-10.0.0.0/8,172.16.0.0/12,192.168.0.0/16}

services:
  database:
    image: postgres:15
    restart: unless-stopped
    environment:
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set it in .env}
    configs:
      - source: roles
        target: /docker-entrypoint-initdb.d/roles.sql
    volumes:
      - database:/var/lib/postgresql/data
    healthcheck:
      # Over TCP, which stays closed until the roles are made.
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, postgres]
      interval: 5s
      retries: 20

  # Owns the tables. Its first run makes the master key and prints the first admin's token.
  migrate:
    <<: *sealedlot
    command: [migrate]
    environment:
      <<: *settings
      SEALEDLOT_DATABASE_URL: postgresql://sealedlot_owner:${OWNER_PASSWORD:?set it in .env}@database/sealedlot
    volumes:
      - keys:/keys
      - checkpoints:/checkpoints
      - ./settings:/settings:ro
    depends_on:
      database: {condition: service_healthy}

  # Owns nothing, so it cannot drop the append-only triggers.
  service:
    <<: *sealedlot
    command: [serve, --host, 0.0.0.0, --workers, "2"]
    restart: unless-stopped
    # The service gives waiting calls 30 seconds, then keeps its last checkpoints.
    stop_grace_period: 40s
    environment:
      <<: *settings
      SEALEDLOT_DATABASE_URL: postgresql://sealedlot_service:${SERVICE_PASSWORD:?set it in .env}@database/sealedlot
    volumes:
      - keys:/keys:ro
      - checkpoints:/checkpoints
      - ./settings:/settings:ro
    ports:
      # Plain HTTP, for a TLS proxy on this machine.
      - 127.0.0.1:8000:8000
    depends_on:
      migrate: {condition: service_completed_successfully}

configs:
  roles:
    content: |
      CREATE ROLE sealedlot_owner LOGIN PASSWORD '${OWNER_PASSWORD}';
      CREATE ROLE sealedlot_service LOGIN PASSWORD '${SERVICE_PASSWORD}';
      CREATE DATABASE sealedlot OWNER sealedlot_owner ENCODING 'UTF8' TEMPLATE template0;
      REVOKE ALL ON DATABASE sealedlot FROM PUBLIC;
      GRANT CONNECT ON DATABASE sealedlot TO sealedlot_service;
      \connect sealedlot
      ALTER DEFAULT PRIVILEGES FOR ROLE sealedlot_owner
        GRANT SELECT, INSERT, UPDATE, DELETE ON TABLES TO sealedlot_service;

volumes:
  database:
  keys:
  # Never restore this one with the database: it is how a restore is noticed.
  checkpoints:
