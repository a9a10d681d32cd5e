package queue

import (
	"testing"

	"blindrank/internal/trusted/query"
	"blindrank/internal/trusted/schema"
	"blindrank/sqlparse"
)

func TestFind(t *testing.T) {
	columns := []schema.Column{{Number: 1, Name: "id"}, {Number: 2, Name: "a"}, {Number: 3, Name: "b"}}
	keys := []schema.UniqueKey{{Columns: []int{1}}, {Columns: []int{2, 3}}}
	tables := map[string]*schema.Table{"jobs": {Columns: columns, UniqueKeys: keys}, "other": {Columns: columns, UniqueKeys: keys}}
	const next = "SELECT id FROM jobs WHERE (a > 0) ORDER BY b LIMIT 1 FOR UPDATE SKIP LOCKED"
	const whole = "SELECT j.* FROM jobs j WHERE a < clock_timestamp() FOR UPDATE"
	const pair = "SELECT a, b FROM jobs LIMIT $1 FOR NO KEY UPDATE"
	for sql, want := range map[string]string{
		"UPDATE jobs SET a = 0 WHERE id = (" + next + ")":                                        next,
		"UPDATE jobs j SET a = 0 WHERE b > 0 AND (" + next + ") = j.id":                          next,
		"DELETE FROM jobs WHERE id IN (" + next + ")":                                            next,
		"DELETE FROM jobs WHERE id = ANY (ARRAY(" + next + "))":                                  next,
		"DELETE FROM jobs USING (" + next + ") p WHERE p.id = jobs.id":                           next,
		"WITH p AS (" + next + ") DELETE FROM jobs WHERE id IN (SELECT id FROM p)":               next,
		"WITH p AS (" + whole + ") UPDATE jobs SET a = 0 FROM p WHERE jobs.id = p.id":            whole,
		"WITH d AS (DELETE FROM jobs WHERE (a, b) IN (" + pair + ") RETURNING *) TABLE d":        pair,
		"WITH p AS (" + whole + ") DELETE FROM jobs WHERE id IN (SELECT id FROM p LIMIT 1)":      "",
		"DELETE FROM jobs WHERE (b, a) IN (" + pair + ")":                                        "",
		"DELETE FROM jobs WHERE a IN (SELECT a FROM jobs FOR UPDATE)":                            "",
		"DELETE FROM jobs WHERE id IN (SELECT a AS id FROM jobs FOR UPDATE)":                     "",
		"DELETE FROM jobs USING (SELECT a AS id FROM jobs FOR UPDATE) p WHERE p.id = jobs.id":    "",
		"DELETE FROM jobs USING (" + pair + ") p (b, a) WHERE p.a = jobs.a AND p.b = jobs.b":     "",
		"DELETE FROM jobs WHERE id IN (SELECT id FROM other FOR UPDATE)":                         "",
		"DELETE FROM jobs WHERE id IN (" + next + ") OR a = 1":                                   "",
		"DELETE FROM jobs WHERE id NOT IN (" + next + ")":                                        "",
		"DELETE FROM jobs WHERE id > (" + next + ")":                                             "",
		"DELETE FROM jobs WHERE id = ALL (" + next + ")":                                         "",
		"DELETE FROM jobs o WHERE id IN (SELECT id FROM jobs WHERE a = o.b FOR UPDATE)":          "",
		"DELETE FROM jobs WHERE id IN (SELECT id FROM jobs OFFSET 1 FOR UPDATE)":                 "",
		"DELETE FROM jobs WHERE id IN (SELECT id FROM jobs WHERE random() < 0.5 FOR UPDATE)":     "",
		"DELETE FROM jobs WHERE id IN ((SELECT id FROM jobs FOR UPDATE) ORDER BY id LIMIT 1)":    "",
		"DELETE FROM jobs WHERE id IN (SELECT id FROM jobs) AND a IN (" + next + ") RETURNING a": "",
	} {
		statements, err := sqlparse.Parse(sql)
		if err != nil {
			t.Fatal(err)
		}
		b := &query.Bound{Statement: statements[0], Traits: map[string]query.Traits{"random": {Volatile: true}, "clock_timestamp": {Volatile: true}}}
		for _, r := range b.Relations {
			b.Tables = append(b.Tables, tables[r.Node.Relname])
		}
		got := ""
		for _, pick := range Find(b) {
			got += pick.Select.SQL
			if !b.Relations[pick.Target].Written || b.Relations[pick.Source].Locking == nil {
				t.Errorf("%s: the wrong relations in %+v", sql, pick)
			}
		}
		if got != want {
			t.Errorf("%s: picked %q, want %q", sql, got, want)
		}
	}
}
