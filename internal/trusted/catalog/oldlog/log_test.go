package oldlog

import (
	"errors"
	"testing"

	"blindrank/internal/protocol/enginewire"
	"blindrank/internal/protocol/token"
	"blindrank/internal/trusted/catalog/state"
	"blindrank/internal/trusted/seal"
)

func TestRestate(t *testing.T) {
	for sql, want := range map[string]string{
		"ALTER TABLE t ADD a int NOT NULL DEFAULT f(), DROP b": "ALTER TABLE t ADD COLUMN a int NOT NULL DEFAULT NULL, ALTER COLUMN a SET DEFAULT f(), DROP b",
		"ALTER TABLE t ADD a d":                                "ALTER TABLE t ADD COLUMN a d DEFAULT NULL; ALTER TABLE t ALTER COLUMN a DROP DEFAULT",
		"ALTER SEQUENCE s MINVALUE 9":                          "ALTER SEQUENCE s MINVALUE 9 RESTART",
		"ALTER TABLE t ALTER a SET MINVALUE 9":                 "ALTER TABLE t ALTER a SET MINVALUE 9 RESTART",
		"ALTER SEQUENCE s RESTART 3":                           "",
		"ALTER TABLE t ADD a bigserial":                        "",
		"CREATE TABLE t (a int DEFAULT 1)":                     "",
		"not SQL":                                              "",
	} {
		if got := restate(sql); got != want {
			t.Errorf("%s\n got: %s\nwant: %s", sql, got, want)
		}
	}
}

func TestOpenNoticesARepeat(t *testing.T) {
	keys, id := seal.NewKeys([32]byte{}), token.RandomID()
	record := enginewire.Record{ID: id, Data: keys.Seal(seal.CatalogEntry, id, &Entry{SQL: "GRANT a TO b"})}
	if l, err := Open(keys, []enginewire.Record{record}); err != nil || l[0].SQL != "GRANT a TO b" {
		t.Errorf("got %v, %v", l, err)
	}
	if _, err := Open(keys, []enginewire.Record{record, record}); !errors.Is(err, state.ErrBrokenChain) {
		t.Errorf("got %v", err)
	}
}
