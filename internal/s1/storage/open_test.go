package storage_test

import (
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"

	"blindrank/internal/platform/pgserver/pgtest"
	"blindrank/internal/s1/storage"
)

func openAndClose(t *testing.T, url, deployment string) error {
	store, err := storage.Open(t.Context(), url, deployment, 2)
	if err != nil {
		return err
	}
	store.Close()
	return nil
}

func TestBadURLIsNotQuoted(t *testing.T) {
	err := openAndClose(t, "postgresql://owner:hunter2@127.0.0.1:port/", "ours")
	if err == nil || strings.Contains(err.Error(), "hunter2") {
		t.Errorf("got %v", err)
	}
}

func TestOpenRefusesWhatItCannotUse(t *testing.T) {
	ctx := t.Context()
	url := pgtest.URL(t)
	for range 2 { // the first time sets it up
		if err := openAndClose(t, url, "ours"); err != nil {
			t.Fatal(err)
		}
	}
	if err := openAndClose(t, url, "theirs"); err == nil || !strings.Contains(err.Error(), "other keys") {
		t.Errorf("another deployment got %v", err)
	}

	conn, err := pgx.Connect(ctx, url)
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = conn.Close(ctx) }()
	if _, err := conn.Exec(ctx, "UPDATE blindrank.format SET version = version + 1"); err != nil {
		t.Fatal(err)
	}
	if err := openAndClose(t, url, "ours"); err == nil || !strings.Contains(err.Error(), "upgrade blindrank") {
		t.Errorf("a later format gave %v", err)
	}
}
