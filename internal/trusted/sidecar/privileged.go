package sidecar

import (
	"context"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"

	"blindrank/internal/trusted/sidecar/recipes"

	"github.com/jackc/pgx/v5/pgconn"
)

// No client may call the recipes' functions either: some run SQL that they are given.
func init() {
	for _, match := range helperName.FindAllStringSubmatch(recipes.SQL, -1) {
		Helpers = append(Helpers, match[1])
	}
}

// lastHelpers follows the scripts. Whatever is older than it is built in.
func (s *Server) lastHelpers() string {
	return fmt.Sprintf(`
		SELECT pg_catalog.blindrank_install_guards();
		CREATE FUNCTION pg_catalog.blindrank_key_hash() RETURNS bytea LANGUAGE sql IMMUTABLE AS $$ SELECT '\x%x'::bytea $$;
		CREATE FUNCTION pg_catalog.blindrank_built_in(id oid) RETURNS boolean LANGUAGE sql STABLE
		AS $$ SELECT id <= 'pg_catalog.blindrank_built_in'::regproc $$`, sha256.Sum256([]byte(s.key)))
}

// A Privileged is any session of the sidecar, in which the proxy runs queries as a
// superuser, under fixed settings. They are part of the session's transaction.
type Privileged struct {
	*Conn
	key string
}

// Privileged returns the means to run such queries in a session.
func (s *Server) Privileged(conn *Conn) Privileged { return Privileged{Conn: conn, key: s.key} }

// Run runs a query that gives one JSON value, and decodes that into result, unless it is
// nil. The query has the argument as $1, of type jsonb.
func (p Privileged) Run(ctx context.Context, query string, argument, result any) error {
	encoded, err := json.Marshal(argument)
	if err != nil {
		return err
	}
	var visit Visitor
	if result != nil {
		visit = decodeInto(&result)
	}
	return p.Exchange(ctx, visit, Call(`SELECT pg_catalog.blindrank_privileged($1, $2, $3)`, p.key, query, string(encoded))...)
}

// Latest is Run for a query that reads the catalogs. Whatever the isolation level, it sees
// all that has committed, and the transaction's own changes.
func (p Privileged) Latest(ctx context.Context, query string, argument, result any) error {
	return p.Run(ctx, `SELECT blindrank_latest($1->>0, $1->1)`, []any{query, argument}, result)
}

// Refused reports whether an error is PostgreSQL's answer to a statement itself, and not a
// lost connection, a cancel or a lack of memory or disk.
func Refused(ctx context.Context, err error) bool {
	e, answered := errors.AsType[*pgconn.PgError](err)
	if !answered || ctx.Err() != nil {
		return false
	}
	class := e.Code[:2]
	return class != "08" && class != "53" && class != "57" && e.Code != "58030"
}
