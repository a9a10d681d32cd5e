// Package password makes and reads SCRAM-SHA-256 verifiers (RFC 5802 and RFC
// 7677), in the form that PostgreSQL stores them.
package password

import (
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"fmt"
	"regexp"
	"strconv"

	"github.com/xdg-go/scram"
)

// PostgreSQL's own parameters.
const iterations, saltSize = 4096, 16

var verifierForm = regexp.MustCompile(`^SCRAM-SHA-256\$(\d+):([^$]+)\$([^:]+):(.+)$`)

// Verifier returns what checks a password, under a fresh salt.
func Verifier(password string) (string, error) {
	client, err := scram.SHA256.NewClient("", password, "")
	if err != nil { // where SASLprep fails, PostgreSQL takes the password as it is
		client, _ = scram.SHA256.NewClientUnprepped("", password, "")
	}
	salt := make([]byte, saltSize)
	rand.Read(salt)
	keys, err := client.GetStoredCredentialsWithError(scram.KeyFactors{Salt: string(salt), Iters: iterations})
	encode := base64.StdEncoding.EncodeToString
	return fmt.Sprintf("SCRAM-SHA-256$%d:%s$%s:%s", iterations, encode(salt), encode(keys.StoredKey), encode(keys.ServerKey)), err
}

// Parse reads a verifier, and reports whether it is one.
func Parse(verifier string) (c scram.StoredCredentials, ok bool) {
	fields := verifierForm.FindStringSubmatch(verifier)
	if fields == nil {
		return c, false
	}
	var salt []byte
	var errs [4]error
	c.Iters, errs[0] = strconv.Atoi(fields[1])
	salt, errs[1] = base64.StdEncoding.DecodeString(fields[2])
	c.StoredKey, errs[2] = base64.StdEncoding.DecodeString(fields[3])
	c.ServerKey, errs[3] = base64.StdEncoding.DecodeString(fields[4])
	c.Salt = string(salt)
	return c, errors.Join(errs[:]...) == nil && len(c.StoredKey) == sha256.Size && len(c.ServerKey) == sha256.Size
}

// Decoy returns credentials that no password matches, for a role that has none.
// A role gets the same salt each time, as a real one does, so a stranger cannot
// tell which roles exist.
func Decoy(secret []byte, role string) scram.StoredCredentials {
	mac := hmac.New(sha256.New, secret)
	mac.Write([]byte(role))
	key := make([]byte, sha256.Size)
	rand.Read(key)
	return scram.StoredCredentials{
		KeyFactors: scram.KeyFactors{Salt: string(mac.Sum(nil)[:saltSize]), Iters: iterations}, StoredKey: key, ServerKey: key,
	}
}
