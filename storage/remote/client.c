#include "remote/client.h"

#include "dw/system.h"

#include <pthread.h>
#include <stdlib.h>

#define RENEW_AHEAD_MS (5 * 60 * 1000)
#define RENEW_RETRY_MS 10000
#define FAILURE_MEMORY_MS 1000 /* so that waiting threads do not each repeat a slow failure */
#define EXPIRED_GRACE_MS 60000
#define EARLY_RENEWAL_RETRIES 3
#define UNLIMITED_RETRIES INT64_MAX
#define UNANSWERED_PATIENCE_US (3 * 1000 * 1000)

typedef struct shared_client {
    dw_cloud_client base;
    dw_credential_source source;
    dw_buf identity;
    size_t users;
    struct shared_client *next;

    pthread_mutex_t lock; /* guards the rest */
    pthread_cond_t renewed;
    bool renewing, usable;
    dw_credentials current;
    int64_t renew_at_ms, failed_until_ms;
    dw_error failure;
} shared_client;

static pthread_mutex_t registry_lock = PTHREAD_MUTEX_INITIALIZER;
static shared_client *registry;

static dw_code read_numbers(const dw_cloud_settings *settings, dw_cloud_client *client,
                            dw_error *err)
{
    int64_t retries = UNLIMITED_RETRIES, deadline_s = 120, wait_ms = 5000;
    DW_TRY(dw_setting_number(settings, "DELTAWARDEN_STORE_RETRIES", 0, 100, &retries, err));
    DW_TRY(dw_setting_number(settings, "DELTAWARDEN_STORE_DEADLINE", 1, 3600, &deadline_s, err));
    DW_TRY(dw_setting_number(settings, "DELTAWARDEN_STORE_MAX_WAIT_MS", 2, 60000, &wait_ms, err));
    client->retry_policy = (dw_retry_policy){
        .retries = retries, .deadline_ms = deadline_s * 1000, .longest_wait_ms = wait_ms};
    client->timeout_s = 30;
    DW_TRY(
        dw_setting_number(settings, "DELTAWARDEN_STORE_TIMEOUT", 1, 3600, &client->timeout_s, err));
    return dw_setting_number(settings, "DELTAWARDEN_STORE_PAGE_SIZE", 1, 5000, &client->page_size,
                             err);
}

/* A file that a setting names replaces the host's authorities. */
static dw_authorities trusted_authorities(const dw_cloud_settings *settings)
{
    const char *file = dw_setting(settings, "DELTAWARDEN_STORE_CA_FILE", "AWS_CA_BUNDLE");
    if (file)
        return (dw_authorities){.file = file};
    file = dw_setting(settings, "SSL_CERT_FILE");
    const char *folder = dw_setting(settings, "SSL_CERT_DIR");
    dw_authorities trusted = file ? (dw_authorities){.file = file} : dw_host_authorities();
    if (folder)
        trusted.folder = folder;
    return trusted;
}

static shared_client *register_client(dw_cloud_client base, dw_credential_source source,
                                      dw_cloud_settings *settings, dw_str identity)
{
    shared_client *client = dw_alloc(1, sizeof *client);
    *client = (shared_client){.base = base, .source = source, .next = registry};
    client->base.settings = *settings;
    client->base.http = dw_http_new(trusted_authorities(&client->base.settings));
    *settings = (dw_cloud_settings){0};
    dw_buf_put(&client->identity, identity);
    pthread_mutex_init(&client->lock, NULL);
    pthread_cond_init(&client->renewed, NULL);
    return registry = client;
}

dw_code dw_cloud_client_acquire(dw_driver driver, dw_credential_source source,
                                dw_cloud_settings *settings, dw_cloud_client **out, dw_error *err)
{
    dw_cloud_client base = {.driver = driver};
    DW_TRY(read_numbers(settings, &base, err));
    dw_cleanup(dw_buf_free) dw_buf identity = {0};
    dw_buf_int(&identity, driver);
    dw_cloud_settings_identity(settings, &identity);

    pthread_mutex_lock(&registry_lock);
    shared_client *client = registry;
    while (client && !dw_str_equal(dw_buf_str(&client->identity), dw_buf_str(&identity)))
        client = client->next;
    if (!client)
        client = register_client(base, source, settings, dw_buf_str(&identity));
    client->users++;
    pthread_mutex_unlock(&registry_lock);
    *out = &client->base;
    return DW_OK;
}

void dw_cloud_client_release(dw_cloud_client *base)
{
    shared_client *client = (shared_client *)base;
    pthread_mutex_lock(&registry_lock);
    bool unused = --client->users == 0;
    for (shared_client **link = &registry; unused && *link; link = &(*link)->next)
        if (*link == client) {
            *link = client->next;
            break;
        }
    pthread_mutex_unlock(&registry_lock);
    if (!unused)
        return;
    dw_http_free(base->http);
    dw_cloud_settings_free(&base->settings);
    dw_credentials_free(&client->current);
    dw_buf_free(&client->identity);
    pthread_mutex_destroy(&client->lock);
    pthread_cond_destroy(&client->renewed);
    free(client);
}

bool dw_cloud_client_has_waited_enough(const dw_cloud_client *client, int tries, int64_t started_us)
{
    return client->retry_policy.retries == UNLIMITED_RETRIES && tries >= 2 &&
           dw_monotonic_us() - started_us > UNANSWERED_PATIENCE_US;
}

static bool is_valid(const shared_client *client, int64_t now_ms)
{
    return client->usable &&
           (client->current.expires_ms == 0 || now_ms < client->current.expires_ms);
}

static void adopt(shared_client *client, dw_credentials *fresh, int64_t now_ms)
{
    /* During an outage, EC2 serves expired keys that S3 still accepts. Our clock may be wrong too.
     * So such keys are used for a minute before the source is asked again. */
    if (fresh->expires_ms != 0 && fresh->expires_ms <= now_ms)
        fresh->expires_ms = now_ms + EXPIRED_GRACE_MS;
    fresh->generation = client->current.generation + 1;
    dw_credentials_free(&client->current);
    client->current = *fresh;
    *fresh = (dw_credentials){0};
    client->usable = true;
    int64_t expires_ms = client->current.expires_ms, half_life = (expires_ms - now_ms) / 2;
    client->renew_at_ms =
        expires_ms == 0 ? INT64_MAX : expires_ms - dw_min(half_life, RENEW_AHEAD_MS);
}

/* Called with the lock held, which it lets go of while it waits for the source. */
static bool renew(shared_client *client)
{
    dw_cleanup(dw_credentials_free) dw_credentials fresh = {0};
    dw_error failure = {0};
    /* A request that could go ahead with the old credentials is not held up for long. */
    dw_retry_policy policy = client->base.retry_policy;
    if (is_valid(client, dw_now_ms()))
        policy.retries = dw_min(policy.retries, EARLY_RENEWAL_RETRIES);
    client->base.token_retry_policy = policy;
    client->renewing = true;
    pthread_mutex_unlock(&client->lock);
    bool found = client->source(&client->base, &fresh, &failure) == DW_OK;
    pthread_mutex_lock(&client->lock);
    client->renewing = false;
    pthread_cond_broadcast(&client->renewed);
    int64_t now_ms = dw_now_ms();
    if (found) {
        adopt(client, &fresh, now_ms);
    } else {
        client->failure = failure;
        client->failed_until_ms = now_ms + FAILURE_MEMORY_MS;
        client->renew_at_ms = now_ms + RENEW_RETRY_MS;
    }
    return found;
}

static bool bring_up_to_date(shared_client *client)
{
    while (client->renewing && !is_valid(client, dw_now_ms()))
        pthread_cond_wait(&client->renewed, &client->lock);
    int64_t now_ms = dw_now_ms();
    bool due = is_valid(client, now_ms) ? now_ms >= client->renew_at_ms && !client->renewing
                                        : now_ms >= client->failed_until_ms && !client->renewing;
    return due ? renew(client) || is_valid(client, dw_now_ms()) : client->usable;
}

dw_code dw_cloud_client_credentials(dw_cloud_client *base, dw_credentials *out, dw_error *err)
{
    shared_client *client = (shared_client *)base;
    const dw_credentials *current = &client->current;
    dw_credentials_free(out);
    pthread_mutex_lock(&client->lock);
    bool found = bring_up_to_date(client);
    if (found) {
        dw_credentials_set(out, current->kind, current->id, current->secret, current->token);
        out->generation = current->generation;
    } else {
        client->usable = false;
        *err = client->failure;
    }
    pthread_mutex_unlock(&client->lock);
    /* Whatever went wrong, a caller must not take it for a missing file or a bad request. */
    return found ? DW_OK : (err->code = DW_STORAGE);
}

void dw_cloud_client_reject(dw_cloud_client *base, const dw_credentials *credentials)
{
    shared_client *client = (shared_client *)base;
    pthread_mutex_lock(&client->lock);
    if (credentials->generation == client->current.generation)
        client->usable = false;
    pthread_mutex_unlock(&client->lock);
}
