package web

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/json"
	"fmt"

	"github.com/valyala/fasthttp"

	"sluice/internal/tenant"
)

// savedReply is the answer to a form that succeeded. It may hold a new key, an
// invitation or a sign-in, so it is stored only encrypted.
type savedReply struct {
	Status                int
	Location, ContentType string
	Cookies               []string
	Body                  []byte
}

func replyOf(req *fasthttp.RequestCtx) savedReply {
	header := &req.Response.Header
	r := savedReply{
		Status:      header.StatusCode(),
		Location:    string(header.Peek(fasthttp.HeaderLocation)),
		ContentType: string(header.ContentType()),
		Body:        req.Response.Body(),
	}
	for _, cookie := range header.Cookies() {
		r.Cookies = append(r.Cookies, string(cookie))
	}
	return r
}

func (r *savedReply) repeat(req *fasthttp.RequestCtx) error {
	for _, text := range r.Cookies {
		var cookie fasthttp.Cookie
		if err := cookie.Parse(text); err != nil {
			return fmt.Errorf("repeat a cookie: %w", err)
		}
		req.Response.Header.SetCookie(&cookie)
	}
	if r.Location != "" {
		req.Response.Header.Set(fasthttp.HeaderLocation, r.Location)
	}
	req.SetStatusCode(r.Status)
	req.SetContentType(r.ContentType)
	req.SetBody(r.Body)
	return nil
}

// replyKey finds and opens the reply to one request. Both parts follow from the
// page's secret, which is stored nowhere. So Postgres can neither open a reply, nor
// be used to test a guess at a password in the form.
type replyKey struct {
	id     tenant.Hash
	cipher cipher.AEAD
}

// replyKeyOf reports false for a request that no page's form sent.
func replyKeyOf(req *fasthttp.RequestCtx) (replyKey, bool) {
	secret := postedField(req, secretField)
	if !req.IsPost() || secret == "" {
		return replyKey{}, false
	}
	derive := func(purpose string) []byte {
		mac := hmac.New(sha256.New, []byte(secret))
		mac.Write(fmt.Appendf(nil, "%s\n%s\n%s", purpose, req.RequestURI(), req.PostBody()))
		return mac.Sum(nil)
	}
	block, _ := aes.NewCipher(derive("cipher"))    // 32 bytes are a valid key
	aead, _ := cipher.NewGCMWithRandomNonce(block) // it takes any AES block
	return replyKey{id: tenant.Hash(derive("id")), cipher: aead}, true
}

func (k replyKey) seal(r savedReply) []byte {
	plain, _ := json.Marshal(r) // numbers, strings and bytes always encode
	return k.cipher.Seal(nil, nil, plain, nil)
}

func (k replyKey) open(sealed []byte) (*savedReply, error) {
	plain, err := k.cipher.Open(nil, nil, sealed, nil)
	if err != nil {
		return nil, fmt.Errorf("decrypt a form's reply: %w", err)
	}
	r := new(savedReply)
	return r, json.Unmarshal(plain, r)
}
