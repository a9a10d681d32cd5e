package password

import (
	"net/url"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/xdg-go/scram"

	"blindrank/internal/platform/pgserver/pgtest"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func newVerifier(t *testing.T, password string) string {
	verifier, err := Verifier(password)
	check(t, err)
	return verifier
}

// admits runs a whole SCRAM exchange against some credentials.
func admits(t *testing.T, credentials scram.StoredCredentials, password string) bool {
	client, err := scram.SHA256.NewClient("role", password, "")
	check(t, err)
	server, err := scram.SHA256.NewServer(func(string) (scram.StoredCredentials, error) { return credentials, nil })
	check(t, err)
	clientSide, serverSide := client.NewConversation(), server.NewConversation()
	var message string
	for _, step := range []func(string) (string, error){clientSide.Step, serverSide.Step, clientSide.Step, serverSide.Step, clientSide.Step} {
		message, err = step(message)
		if err != nil {
			return false
		}
	}
	return clientSide.Valid() && serverSide.Valid()
}

func TestVerifierAdmitsOnlyItsPassword(t *testing.T) {
	verifier := newVerifier(t, "right")
	credentials, ok := Parse(verifier)
	if !ok || !admits(t, credentials, "right") || admits(t, credentials, "wrong") {
		t.Errorf("%s does not tell the passwords apart", verifier)
	}
	if newVerifier(t, "right") == verifier {
		t.Error("the salt is not fresh")
	}
}

func TestParseRefusesOtherText(t *testing.T) {
	good := newVerifier(t, "right")
	for _, bad := range []string{
		"", "right", "md5" + strings.Repeat("0", 32), " " + good, good[:len(good)-4], good + "!",
		strings.Replace(good, "4096", strings.Repeat("9", 30), 1), strings.Replace(good, "SHA-256", "SHA-1", 1),
	} {
		if _, ok := Parse(bad); ok {
			t.Errorf("%q was taken for a verifier", bad)
		}
	}
}

func TestDecoyLooksLikeARole(t *testing.T) {
	secret := []byte("secret")
	decoy := Decoy(secret, "ada")
	genuine, _ := Parse(newVerifier(t, "right"))
	if decoy.Iters != genuine.Iters || len(decoy.Salt) != len(genuine.Salt) || decoy.Salt != Decoy(secret, "ada").Salt {
		t.Error("a stranger could tell it from a role")
	}
	if decoy.Salt == Decoy(secret, "ben").Salt || decoy.Salt == Decoy([]byte("another"), "ada").Salt {
		t.Error("its salt does not depend on both the role and the secret")
	}
	if admits(t, decoy, "") {
		t.Error("it admits the empty password")
	}
}

func TestVerifiersAgreeWithPostgreSQL(t *testing.T) {
	ctx := t.Context()
	server, err := url.Parse(pgtest.URL(t))
	check(t, err)
	admin, err := pgx.Connect(ctx, server.String())
	check(t, err)
	defer func() { _ = admin.Close(ctx) }()

	// SASLprep leaves the first alone, changes the second and refuses the third.
	for _, password := range []string{"plain", "no\u00a0break", "bell\a"} {
		_, err := admin.Exec(ctx, "ALTER ROLE postgres PASSWORD '"+newVerifier(t, password)+"'")
		check(t, err)
		server.User = url.UserPassword("postgres", password)
		conn, err := pgx.Connect(ctx, server.String())
		if err != nil {
			t.Fatalf("%q: %v", password, err)
		}
		check(t, conn.Close(ctx))
	}

	_, err = admin.Exec(ctx, "ALTER ROLE postgres PASSWORD 'theirs'")
	check(t, err)
	var verifier string
	check(t, admin.QueryRow(ctx, "SELECT rolpassword FROM pg_authid WHERE rolname = 'postgres'").Scan(&verifier))
	credentials, ok := Parse(verifier)
	if !ok || !admits(t, credentials, "theirs") {
		t.Errorf("PostgreSQL's %s does not admit its password", verifier)
	}
}
