package e2e

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
)

func TestClientsPgx(t *testing.T) {
	for _, mode := range []pgx.QueryExecMode{
		pgx.QueryExecModeCacheStatement, pgx.QueryExecModeCacheDescribe, pgx.QueryExecModeDescribeExec,
		pgx.QueryExecModeExec, pgx.QueryExecModeSimpleProtocol,
	} {
		t.Run(mode.String(), func(t *testing.T) {
			w := newTwin(t)
			want := runPgxShop(t, w.plainURL, mode)
			sameLines(t, runPgxShop(t, w.blindURL, mode), want)
		})
	}
}

// A pgxShop is an application that records all that it sees.
type pgxShop struct {
	t    *testing.T
	conn *pgx.Conn
	seen []string
}

func runPgxShop(t *testing.T, url string, mode pgx.QueryExecMode) string {
	config := must(pgx.ParseConfig(url))(t)
	config.DefaultQueryExecMode = mode
	s := &pgxShop{t: t, conn: must(pgx.ConnectConfig(ctx, config))(t)}
	defer func() { _ = s.conn.Close(ctx) }()
	execute(t, s.conn, `CREATE TABLE authors (id serial PRIMARY KEY, name text NOT NULL UNIQUE, fame integer NOT NULL);
		CREATE TABLE books (id serial PRIMARY KEY, author_id integer NOT NULL REFERENCES authors,
			title text NOT NULL, rating float8, sold integer NOT NULL, published timestamptz, cover bytea)`)
	s.fill()
	s.change()
	s.rank()
	return strings.Join(s.seen, "\n")
}

func (s *pgxShop) query(sql string, args ...any) {
	s.t.Helper()
	s.seen = append(s.seen, sql)
	rows, _ := s.conn.Query(ctx, sql, args...) // rows.Err has any error
	for rows.Next() {
		s.seen = append(s.seen, fmt.Sprint(must(rows.Values())(s.t)))
	}
	if err := rows.Err(); err != nil {
		s.t.Fatalf("%s: %v", sql, err)
	}
	s.seen = append(s.seen, rows.CommandTag().String())
}

func (s *pgxShop) addAuthors(names ...string) error {
	batch := new(pgx.Batch)
	for _, name := range names {
		batch.Queue("INSERT INTO authors (name, fame) VALUES ($1, $2)", name, 10*len(name))
	}
	return s.conn.SendBatch(ctx, batch).Close()
}

var newYear = time.Date(2020, 1, 1, 0, 0, 0, 0, time.UTC)

func (s *pgxShop) fill() {
	check(s.t, s.addAuthors("Ada", "O'Neil", "Zoë"))
	wantState(s.t, s.addAuthors("Lost", "Ada", "Lost too"), "23505")
	must(s.conn.CopyFrom(ctx, pgx.Identifier{"books"}, []string{"author_id", "title", "rating", "sold", "published", "cover"},
		pgx.CopyFromSlice(80, func(i int) ([]any, error) {
			return []any{1 + i%3, fmt.Sprint("Book ", i), float64(i) / 17, i * 37 % 101, newYear.AddDate(0, 0, 11*i), []byte{0, byte(i)}}, nil
		})))(s.t)
}

func (s *pgxShop) change() {
	s.query("INSERT INTO authors (name, fame) VALUES ($1, $2) ON CONFLICT (name) DO UPDATE SET fame = excluded.fame RETURNING *", "Ada", 35)
	s.query("UPDATE books SET sold = sold + $1, rating = $2 WHERE id = ANY ($3)", 100, nil, []int32{3, 9})
	s.query("DELETE FROM books WHERE sold < $1", 10)
	check(s.t, pgx.BeginFunc(ctx, s.conn, func(tx pgx.Tx) error {
		s.query("SELECT sold FROM books WHERE id = $1 FOR UPDATE", 2)
		s.query("UPDATE books SET sold = $1 WHERE id = $2 RETURNING *", 500, 2)
		wantState(s.t, pgx.BeginFunc(ctx, tx, func(nested pgx.Tx) error {
			_, err := nested.Exec(ctx, "DELETE FROM authors WHERE id = $1", 1)
			return err
		}), "23503")
		return nil
	}))
	s.query("SELECT * FROM authors ORDER BY id")
	s.query("SELECT * FROM books ORDER BY id")
}

func (s *pgxShop) rank() {
	execute(s.t, s.conn, "SET blindrank.fallback = off")
	for _, weight := range []int{2, -1} {
		s.query("SELECT * FROM books WHERE published > $1 ORDER BY $2 * sold + rating DESC NULLS LAST, id LIMIT $3 OFFSET $4", newYear, weight, 5, 1)
	}
	s.query(`SELECT b.title, a.name FROM books b JOIN authors a ON a.id = b.author_id
		WHERE a.name <> $1 ORDER BY b.sold + a.fame DESC, b.id LIMIT $2`, "Zoë", 5)
}
