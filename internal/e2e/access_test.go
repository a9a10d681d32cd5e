package e2e

import (
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"io"
	"net"
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"blindrank/internal/keys/keytest"
	"blindrank/internal/platform/codec"
	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/platform/transport"
	"blindrank/internal/protocol/cryptodwire"
	"blindrank/internal/protocol/enginewire"
	"blindrank/internal/protocol/token"
	"blindrank/internal/s1/cryptodpool"
	"blindrank/internal/trusted/sidecar"
	"blindrank/internal/twoparty/mpc"
	"blindrank/internal/twoparty/total"
)

func TestPasswords(t *testing.T) {
	w := newTwin(t)
	w.same(t, `CREATE ROLE ann LOGIN PASSWORD /* a */ U&'gr!00FC!00DF''e' UESCAPE '!' CONNECTION LIMIT 5`,
		"CREATE ROLE bare LOGIN", "CREATE ROLE barred PASSWORD 'right'", "CREATE ROLE lapsed LOGIN PASSWORD 'right' VALID UNTIL '2001-01-01'",
		"SET password_encryption = md5; CREATE USER password PASSWORD 'ri'\n'ght'; RESET password_encryption")
	check(t, logIn(as(t, w.blindURL, "ann", "grüß'e")))
	check(t, logIn(as(t, w.blindURL, "password", "right")))
	for role, password := range map[string]string{
		"blindrank": "wrong", "ann": "", "bare": "", "lapsed": "right", "absent": "right", sidecar.Superuser: "right",
	} {
		err := logIn(as(t, w.blindURL, role, password))
		wantState(t, err, sqlerr.InvalidPassword)
		if sqlerr.From(err).Message != `password authentication failed for user "`+role+`"` {
			t.Errorf("%s: %v", role, err)
		}
	}
	wantState(t, logIn(as(t, w.blindURL, "barred", "right")), sqlerr.InvalidAuthorization)

	ann := connect(t, as(t, w.blindURL, "ann", "grüß'e"))
	execute(t, ann, "ALTER ROLE CURRENT_USER PASSWORD 'new'")
	wantState(t, logIn(as(t, w.blindURL, "ann", "grüß'e")), sqlerr.InvalidPassword)
	check(t, logIn(as(t, w.blindURL, "ann", "new")))
	wantState(t, fails(ann, "ALTER ROLE blindrank PASSWORD 'mine'"), sqlerr.InsufficientPrivilege)
	w.refused(t, sqlerr.FeatureNotSupported, "ALTER ROLE ann PASSWORD 'md5"+strings.Repeat("a", 32)+"'")

	execute(t, w.blind, "REVOKE CONNECT ON DATABASE "+w.blind.Config().Database+" FROM PUBLIC")
	wantState(t, logIn(as(t, w.blindURL, "ann", "new")), sqlerr.InsufficientPrivilege)
}

func TestClientTLS(t *testing.T) {
	trusting := func(dir string) string { return "?sslmode=verify-full&sslrootcert=" + filepath.Join(dir, "proxy.crt") }
	verified := shared.URL + trusting(filepath.Join(shared.dir, "keys"))
	if output := psql(t, "", verified+"&channel_binding=require", `\conninfo`); !strings.Contains(output, "TLSv1.3") {
		t.Errorf("psql says %s", output)
	}
	check(t, logIn(verified+"&sslnegotiation=direct"))
	check(t, logIn(shared.URL+"?sslmode=disable"))
	other := t.TempDir()
	must(blindrank("keygen", "--dir", other))(t)
	if _, refused := errors.AsType[*tls.CertificateVerificationError](logIn(shared.URL + trusting(other))); !refused {
		t.Error("the proxy passed for another")
	}

	// A man in the middle, whom sslmode=require alone would trust.
	middle := must(url.Parse(shared.URL))(t)
	forged := keytest.Load(t, other).Proxy.FromClients
	forged.NextProtos = []string{"postgresql"}
	middle.Host = forward(t, middle.Host, func(client, upstream net.Conn) {
		client, upstream = tls.Server(client, forged), tls.Client(upstream, &tls.Config{InsecureSkipVerify: true})
		go func() { _, _ = io.Copy(client, upstream); _ = client.Close() }()
		go func() { _, _ = io.Copy(upstream, client); _ = upstream.Close() }()
	})
	wantState(t, logIn(middle.String()+"?sslmode=require&sslnegotiation=direct"), sqlerr.InvalidPassword)
}

func TestOwnCertificate(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	must(blindrank("keygen", "--dir", dir))(t)
	certificate, key := filepath.Join(dir, "proxy.crt"), filepath.Join(dir, "tls.pem")
	private := must(x509.MarshalPKCS8PrivateKey(keytest.Load(t, dir).Proxy.FromClients.Certificates[0].PrivateKey))(t)
	check(t, os.WriteFile(key, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: private}), 0o600))
	s := newSite(t).complete(t, map[string][]string{"proxy": {"--tls-cert", certificate, "--tls-key", key}})
	if output := psql(t, "", s.URL+"?channel_binding=require&sslmode=verify-full&sslrootcert="+certificate, `\conninfo`); !strings.Contains(output, "TLSv1.3") {
		t.Errorf("psql says %s", output)
	}
}

// as logs in on both sides as a role whose password is its name.
func (w *twin) as(t *testing.T, role string) *twin {
	return (&twin{blindURL: as(t, w.blindURL, role, role), plainURL: as(t, w.plainURL, role, role)}).another(t)
}

func TestGrants(t *testing.T) {
	owner := newTwin(t)
	owner.same(t, `CREATE TABLE wards (id integer PRIMARY KEY); INSERT INTO wards VALUES (1), (2), (3), (4);
		CREATE TABLE charts (id integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY, code integer UNIQUE, score integer, diagnosis text,
			ward integer REFERENCES wards ON DELETE SET NULL ON UPDATE CASCADE);
		INSERT INTO charts (code, score, diagnosis, ward) SELECT i, i * 7 % 50, 'confidential', 1 + i % 3 FROM generate_series(1, 50) i;
		CREATE VIEW scores AS SELECT id, score FROM charts WHERE ward = 1`)
	for _, role := range []string{"nobody", "reader", "partial", "visitor", "clerk", "porter"} {
		owner.same(t, fmt.Sprintf("CREATE ROLE %s LOGIN PASSWORD '%[1]s'", role))
	}
	owner.same(t, `GRANT SELECT ON charts TO reader; GRANT SELECT (id, score) ON charts TO partial; GRANT SELECT ON scores TO visitor;
		GRANT INSERT, SELECT (id), UPDATE (score), DELETE ON charts TO clerk; GRANT SELECT, UPDATE, DELETE ON wards TO porter`)
	reads := []string{
		"SELECT * FROM charts ORDER BY score DESC LIMIT 3", "SELECT * FROM charts WHERE id = 1", "SELECT count(diagnosis) FROM charts",
		"SELECT diagnosis FROM charts GROUP BY 1", "COPY charts TO STDOUT", "EXPLAIN ANALYZE TABLE charts", "DECLARE c CURSOR WITH HOLD FOR TABLE charts",
		"SELECT diagnosis FROM wards JOIN charts ON ward = wards.id ORDER BY score LIMIT 1", "WITH c AS (TABLE charts) TABLE c",
	}
	denied := func(w *twin, statements ...string) {
		t.Helper()
		for _, sql := range statements {
			wantState(t, fails(w.plain, sql), sqlerr.InsufficientPrivilege)
			if err := fails(w.blind, sql); !sqlerr.Is(err, sqlerr.InsufficientPrivilege) {
				t.Errorf("%s: %v", sql, err)
			}
		}
	}

	t.Run("without SELECT", func(t *testing.T) {
		w := owner.as(t, "nobody")
		denied(w, append(reads, "SELECT count(*) FROM charts", "TABLE scores", "SET ROLE reader", "GRANT SELECT ON charts TO nobody")...)
	})
	t.Run("with SELECT alone, until it is revoked", func(t *testing.T) {
		w := owner.as(t, "reader")
		owner.same(t, "REVOKE TEMPORARY ON DATABASE "+owner.blind.Config().Database+" FROM PUBLIC")
		w.same(t, reads[:4]...)
		owner.same(t, "GRANT TEMPORARY ON DATABASE "+owner.blind.Config().Database+" TO PUBLIC")
		denied(w, "INSERT INTO charts DEFAULT VALUES", "UPDATE charts SET score = 0 WHERE id = 1", "DELETE FROM charts WHERE id = 1", "TRUNCATE charts",
			"ALTER TABLE charts ADD x integer", "DROP TABLE charts", "SELECT * FROM charts WHERE id = 1 FOR UPDATE", "CREATE INDEX ON charts (score)")
		lookUp := func() error { return w.blind.QueryRow(ctx, "SELECT score FROM charts WHERE id = $1", 1).Scan(nil) }
		check(t, errors.Join(lookUp(), lookUp(), lookUp()))
		owner.same(t, "REVOKE SELECT ON charts FROM reader")
		wantState(t, lookUp(), sqlerr.InsufficientPrivilege)
	})
	for role, source := range map[string]string{"partial": "charts", "visitor": "scores"} {
		t.Run("with only a part: "+role, func(t *testing.T) {
			w := owner.as(t, role)
			ranking, grouping := "SELECT id, score FROM "+source+" ORDER BY score DESC LIMIT 3", "SELECT score % 2, count(*) FROM "+source+" GROUP BY 1"
			w.same(t, ranking, grouping)
			denied(w, reads...)
			// Whole rows pass through the role's own session.
			script := grouping + `\; SELECT relname FROM pg_class WHERE relpersistence = 't'\; TABLE blindrank_spool_1;` + "\n" +
				grouping + `\; ANALYZE\; SELECT most_common_vals FROM pg_stats WHERE attname = 'diagnosis';` + "\n" +
				"SET client_min_messages = log; SET debug_print_plan = on; SET log_parameter_max_length_on_error = -1;\n" +
				ranking + ";\nSELECT 1 / (id - id) FROM " + source + " ORDER BY score LIMIT 1;\n"
			if output := psql(t, "", w.blindURL, script); strings.Contains(output, "confidential") || strings.Contains(output, "CONST") ||
				!strings.Contains(output, "division by zero") || !strings.Contains(output, " blindrank_spool_1\n") {
				t.Errorf("psql printed %.2000s", output)
			}
		})
	}
	t.Run("writing without reading", func(t *testing.T) {
		w := owner.as(t, "clerk")
		w.same(t, "INSERT INTO charts (code, ward) VALUES (100, 1) RETURNING id", "UPDATE charts SET score = 99 WHERE id = 2", "DELETE FROM charts WHERE id = 3")
		w.samePsql(t, "", "COPY charts (code, score) FROM STDIN;\n101\t5\n\\.\n")
		w.sameError(t, "INSERT INTO charts (code) VALUES (1)", "INSERT INTO charts (ward) VALUES (9)")
		denied(w, "INSERT INTO charts DEFAULT VALUES RETURNING diagnosis", "UPDATE charts SET score = code", "DELETE FROM charts WHERE score = 1")
		owner.as(t, "porter").same(t, "DELETE FROM wards WHERE id = 2", "UPDATE wards SET id = 7 WHERE id = 3")
		owner.same(t, "TABLE charts")
	})
	t.Run("a check runs only for the client", func(t *testing.T) {
		// It fails for any role but the client's, and counts its runs.
		owner.same(t, "CREATE SEQUENCE runs; CREATE TABLE trap (id integer PRIMARY KEY CHECK (nextval('runs') > 0 AND current_user = session_user))",
			"INSERT INTO trap VALUES (1)", "UPDATE trap SET id = 2", "DELETE FROM trap WHERE id = 2", "SELECT nextval('runs')")
	})
}

func TestDaemonsKnowEachOther(t *testing.T) {
	t.Parallel()
	s := newSite(t).complete(t, map[string][]string{"proxy": {"--require-tls"}})
	keys := keytest.Load(t, s.dir)
	wantState(t, logIn(s.URL+"?sslmode=disable"), sqlerr.InvalidAuthorization)

	t.Run("a certificate of the wrong role is refused", func(t *testing.T) {
		for _, c := range []struct {
			server   string
			protocol transport.Protocol
			shown    *tls.Config
		}{
			{"engine", enginewire.Protocol(keys.Proxy.ToEngine.Clone()), keys.Cryptod.FromEngine},
			{"engine", enginewire.Protocol(keys.Proxy.ToEngine.Clone()), keys.Engine.ToCryptod},
			{"cryptod", cryptodwire.Protocol(keys.Engine.ToCryptod.Clone()), keys.Proxy.ToEngine},
		} {
			peers := must(transport.NewPeers(s.first(c.server).address, c.protocol))(t)
			must(peers.Dial(ctx))(t).Close()
			c.protocol.TLS.Certificates = c.shown.Certificates
			if _, err := peers.Dial(ctx); !errors.Is(err, transport.ErrStranger) {
				t.Errorf("%s: %v", c.server, err)
			}
		}
		<-s.add(t, "proxy", "--engine", s.first("cryptod").address).Exited()
		if !strings.Contains(s.log(), "a key is wrong") {
			t.Error("a proxy that met cryptod in place of the engine did not say so")
		}
	})

	t.Run("cryptod runs only what the proxy sealed, once", func(t *testing.T) {
		engine := cryptodpool.New(must(transport.NewPeers(s.first("cryptod").address, cryptodwire.Protocol(keys.Engine.ToCryptod)))(t), cryptodpool.Options{NoPool: true}, 1)
		defer engine.Close()
		count := &token.Token{Operation: token.Count, Tables: []token.Table{{Runs: []token.Run{{Rows: 5}}}}}
		ask := func(request []byte) error {
			_, err := engine.Run(ctx, cryptodwire.KindRank, request, func(p *mpc.Party) error {
				_, err := total.Run(p, count, nil, nil) // it reads no page
				return err
			})
			return err
		}
		sealed := token.Seal(cryptodwire.KeyFor(cryptodwire.KindRank, keys.Proxy.Token, keys.Proxy.Mask), count)
		altered := bytes.Clone(sealed)
		altered[len(altered)/2]++
		for _, request := range [][]byte{codec.Append(nil, count), token.Seal([32]byte{}, count), altered, nil} {
			wantState(t, ask(request), sqlerr.InvalidAuthorization)
		}
		if first, again := ask(sealed), ask(sealed); first != nil || again == nil || !strings.Contains(again.Error(), "run already") {
			t.Errorf("a sealed token gave %v, and then %v", first, again)
		}
		if refused := s.first("cryptod").metric(t, `blindrank_cryptod_tokens_total{verdict="refused"}`); refused != 5 {
			t.Errorf("cryptod counts %v refusals", refused)
		}
	})

	t.Run("a wrong key is reported as such", func(t *testing.T) {
		w := s.twin(t)
		w.same(t, numbers)
		spoil := func(party, entry string) (restore func()) {
			path := filepath.Join(s.dir, party+".key")
			good := must(os.ReadFile(path))(t)
			bad := regexp.MustCompile(`("`+entry+`": ").{8}`).ReplaceAll(good, []byte("${1}AAAAAAAA"))
			check(t, os.WriteFile(path, bad, 0o600))
			s.first(party).Stop()
			s.first(party).Process = must(s.first(party).launch())(t)
			return func() { check(t, os.WriteFile(path, good, 0o600)) }
		}
		for _, entry := range []string{"token", "mask"} {
			restore := spoil("cryptod", entry)
			s.first("cryptod").await(t, "ok")
			w.refused(t, sqlerr.InvalidAuthorization, topNumbers)
			restore()
		}
		spoil("proxy", "root")
		<-s.first("proxy").Exited()
		if !strings.Contains(s.log(), "sealed under another key") {
			t.Error("a proxy with the wrong key did not say so")
		}
	})
}
