package shadow

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"strings"

	"github.com/jackc/pgx/v5"

	"blindrank/internal/trusted/schema"
	"blindrank/internal/trusted/sidecar"
	"blindrank/internal/trusted/txn"
	"blindrank/internal/trusted/vault"
)

// An OwnerFunction is a temporary function that has the rights of a table's owner.
type OwnerFunction struct {
	name  string
	table *schema.Table
}

// NewOwnerFunction names one.
func NewOwnerFunction(tx *txn.Tx, t *schema.Table) OwnerFunction {
	return OwnerFunction{tx.NewName(sidecar.OwnPrefix), t}
}

// Define returns the step that makes the function. The signature has its parameters, its
// result and any options.
func (f OwnerFunction) Define(signature, body string) sidecar.Step {
	return sidecar.Step{
		SQL: "SELECT pg_catalog.blindrank_as_owner($1, $2, $3, $4)", Keep: true,
		Params: sidecar.Untyped(fmt.Sprint(f.table.Owner), f.name, signature, body),
	}
}

// Call returns SQL that calls it.
func (f OwnerFunction) Call(arguments ...string) string {
	return "pg_temp." + f.name + "(" + strings.Join(arguments, ", ") + ")"
}

// ownSettings are options under which the expressions of a table's indexes are read as they
// were printed. The session's search_path could put its own functions in the owner's hands.
func ownSettings(t *schema.Table) string {
	path := "pg_catalog"
	if t.CallsUsers { // their bodies may name others bare
		path += ", " + pgx.Identifier{t.Schema}.Sanitize() + ", public"
	}
	return " SET search_path = " + path + ", pg_temp SET array_nulls = on SET transform_null_equals = off"
}

// defineOnRow makes it a function of one row, which gives some expressions over its columns.
// Their values come as one record, for fields to read.
func (f OwnerFunction) defineOnRow(expressions []string) sidecar.Step {
	return f.Define("(anyelement) RETURNS bytea STRICT"+ownSettings(f.table),
		"SELECT record_send(ROW("+strings.Join(expressions, ", ")+")) FROM (SELECT ($1).*) AS t")
}

// fields splits a record's binary form: a count, and then each value after its type.
func fields(record []byte) (values schema.Row) {
	for rest := record[4:]; len(rest) > 0; {
		var value []byte
		value, rest = schema.CutValue(rest[4:])
		values = append(values, value)
	}
	return values
}

// A keyReader has the sidecar work out a table's computed keys for each new row. A nil
// one is for a table that has none.
type keyReader struct {
	OwnerFunction
	// A void digest is made from the salt and a count, so an upsert that runs again
	// looks up the same tags, as it does for rows that have a key.
	salt              string
	inserted, updated uint64
}

func newKeyReader(tx *txn.Tx, sh *Shadow) *keyReader {
	return &keyReader{OwnerFunction: NewOwnerFunction(tx, sh.Table), salt: sh.salt()}
}

// define makes the function. For each key it gives whether the index has the row, and then
// the key's parts, which may raise errors for any other row.
func (r *keyReader) define() sidecar.Step {
	var expressions []string
	for _, key := range r.table.ComputedKeys {
		indexed := "(" + cmp.Or(key.Predicate, "true") + ") IS TRUE"
		expressions = append(expressions, indexed)
		for _, part := range key.Parts {
			expressions = append(expressions, "CASE WHEN "+indexed+" THEN "+part.Compared+" END")
		}
	}
	return r.defineOnRow(expressions)
}

// call returns SQL for what digests needs of a row.
func (r *keyReader) call(row string) string {
	if r == nil {
		return "NULL"
	}
	return r.Call(row)
}

// digests reads the function's result for a new row, or for an old one's new version.
func (r *keyReader) digests(result []byte, old *vault.Row) (all schema.Digests) {
	if r == nil {
		return ""
	}
	values := fields(result)
	for i := range r.table.ComputedKeys {
		key := &r.table.ComputedKeys[i]
		indexed, parts := values[0][0] == 1, values[1:][:len(key.Parts)]
		values = values[1+len(parts):]
		if value, nulls := key.Value(parts); indexed && (nulls == 0 || key.NullsNotDistinct) {
			all = all.With(key, schema.DigestOf(value))
		} else {
			all = all.With(key, r.void(key, old))
		}
	}
	return all
}

// void returns a digest that no other row has. Like any other, it outlasts an update.
func (r *keyReader) void(key *schema.ComputedKey, old *vault.Row) schema.Digest {
	if old == nil {
		r.inserted++
		return schema.VoidDigest(binary.BigEndian.AppendUint64([]byte(r.salt+"i"), r.inserted))
	}
	if was, _ := old.Keys.Of(key); was.Void() {
		return was
	}
	r.updated++
	return schema.VoidDigest(binary.BigEndian.AppendUint64([]byte(r.salt+"u"), r.updated))
}
